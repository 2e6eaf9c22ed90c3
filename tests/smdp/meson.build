smdp_rig_dep = declare_dependency(
  link_with: static_library('smdp_rig', 'card.c', 'rig.c',
    dependencies: [smdp_dep, support_dep, disk_dep],
    build_by_default: false,
  ),
  dependencies: [smdp_dep, disk_dep],
)

unit_tests += {'suite': 'smdp', 'names': ['transcripts'], 'dependencies': [smdp_dep]}
unit_tests += {'suite': 'smdp', 'names': ['download', 'refusals', 'orders'], 'dependencies': [smdp_rig_dep]}
unit_tests += {'suite': 'smdp', 'names': ['http'], 'dependencies': [smdp_rig_dep, net_rig_dep]}
