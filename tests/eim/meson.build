eim_rig_dep = declare_dependency(
  link_with: static_library('eim_rig', 'rig.c', dependencies: [eim_dep, support_dep], build_by_default: false),
  dependencies: eim_dep,
)

unit_tests += {
  'suite': 'eim',
  'names': ['orders', 'packages', 'recovery', 'data_requests', 'notifications', 'esipa', 'vectors', 'http'],
  'dependencies': [eim_rig_dep],
}

unit_tests += {
  'suite': 'eim',
  'names': ['retries', 'routing', 'association', 'cancelling', 'injection', 'lists', 'lossy', 'storage'],
  'dependencies': [eim_rig_dep, disk_dep],
}

eim_relay_rig_dep = declare_dependency(
  link_with: static_library(
    'eim_relay_rig',
    'relay_rig.c',
    dependencies: [eim_rig_dep, disk_dep, support_dep],
    build_by_default: false,
  ),
  dependencies: [eim_rig_dep, disk_dep],
)

unit_tests += {
  'suite': 'eim',
  'names': ['relay', 'relay_failures', 'relay_http', 'forwarding', 'capabilities', 'strict'],
  'dependencies': [eim_relay_rig_dep],
}
