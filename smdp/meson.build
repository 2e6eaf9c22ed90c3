smdp_sources = files(
  'authenticate_client.c',
  'bound_package.c',
  'cancel_session.c',
  'events.c',
  'format.c',
  'functions.c',
  'get_bound_profile_package.c',
  'handle_notification.c',
  'http_binding.c',
  'initiate_authentication.c',
  'offer.c',
  'order.c',
  'orders.c',
  'profiles.c',
  'rows.c',
  'server.c',
  'subscriber.c',
  'task.c',
  'views.c',
)

smdp_needs = [base_dep, wire_dep, certs_dep, net_dep, jansson_dep]
smdp_dep = declare_dependency(
  link_with: static_library('smdp', smdp_sources, dependencies: smdp_needs),
  dependencies: smdp_needs,
)
