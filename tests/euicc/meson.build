terminal_dep = declare_dependency(
  link_with: static_library('terminal', 'terminal.c', dependencies: [support_dep, euicc_dep], build_by_default: false),
  dependencies: euicc_dep,
)

unit_tests += {
  'suite': 'euicc',
  'names': ['factory', 'uicc', 'toolkit', 'es10', 'packages', 'psmos', 'vectors', 'bad_input'],
  'dependencies': [terminal_dep],
}
