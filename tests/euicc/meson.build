terminal_dep = declare_dependency(
  link_with: static_library('terminal', 'observe.c', 'smdp.c', 'saip.c', 'terminal.c', 'toolkit.c',
    dependencies: [support_dep, euicc_dep],
    build_by_default: false,
  ),
  dependencies: euicc_dep,
)

unit_tests += {
  'suite': 'euicc',
  'names': [
    'factory', 'uicc', 'toolkit', 'es10', 'packages', 'psmos', 'ecos', 'policy', 'switches', 'settings', 'consumer',
    'authentication', 'download', 'installation', 'transcripts',
    'crl', 'storage', 'state', 'vectors', 'bad_input', 'catalogue',
    'profiles', 'saip_elements', 'saip_templates', 'saip_ts48',
  ],
  'dependencies': [terminal_dep],
}
