unit_tests += {'suite': 'core/base', 'names': ['clock', 'containers', 'text'], 'dependencies': []}

disk_dep = declare_dependency(
  link_with: static_library('disk', 'disk.c', dependencies: [support_dep, sqlite_dep], build_by_default: false),
  dependencies: sqlite_dep,
)
unit_tests += {'suite': 'core/base', 'names': ['store'], 'dependencies': [disk_dep]}
