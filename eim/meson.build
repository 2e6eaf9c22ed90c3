eim_sources = files(
  'association.c',
  'delivery.c',
  'device.c',
  'entries.c',
  'esipa.c',
  'exchange.c',
  'format.c',
  'get_eim_package.c',
  'http_binding.c',
  'ipa_answers.c',
  'lists.c',
  'manager.c',
  'messages.c',
  'monitoring.c',
  'notification.c',
  'operation.c',
  'order.c',
  'package_result.c',
  'profiles.c',
  'provide_result.c',
  'queue.c',
  'recovery.c',
  'registration.c',
  'routing.c',
  'rows.c',
  'views.c',
)

eim_needs = [base_dep, wire_dep, certs_dep, net_dep, jansson_dep]
eim_dep = declare_dependency(
  link_with: static_library('eim', eim_sources, dependencies: eim_needs),
  dependencies: eim_needs,
)
