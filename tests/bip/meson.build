bip_bench_dep = declare_dependency(
  link_with: static_library('bip_bench', 'bench.c', dependencies: [bip_dep, support_dep], build_by_default: false),
  dependencies: [bip_dep, net_rig_dep],
)

unit_tests += {
  'suite': 'bip',
  'names': ['capture', 'channels', 'driver', 'network', 'server_mode', 'startup', 'terminal'],
  'dependencies': [bip_bench_dep],
}
