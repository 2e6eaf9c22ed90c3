eim_sources = files(
  'device.c',
  'entries.c',
  'esipa.c',
  'exchange.c',
  'get_eim_package.c',
  'http_binding.c',
  'ipa_answers.c',
  'manager.c',
  'messages.c',
  'notification.c',
  'operation.c',
  'order.c',
  'package_result.c',
  'profiles.c',
  'provide_result.c',
  'views.c',
)

eim_needs = [base_dep, wire_dep, certs_dep, net_dep, jansson_dep]
eim_dep = declare_dependency(
  link_with: static_library('eim', eim_sources, dependencies: eim_needs),
  dependencies: eim_needs,
)
