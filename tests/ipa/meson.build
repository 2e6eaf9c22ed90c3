ipa_scripts_dep = declare_dependency(
  link_with: static_library('ipa_scripts',
    'rig.c', 'scripted_card.c', 'scripted_cycle.c', 'scripted_device.c', 'scripted_download.c',
    'scripted_terminal.c',
    dependencies: [support_dep, ipa_dep],
    build_by_default: false,
  ),
  dependencies: ipa_dep,
)

unit_tests += {
  'suite': 'ipa',
  'names': [
    'delivery', 'download', 'download_faults', 'download_network', 'eims', 'euicc_data', 'ipad', 'ipae_faults',
    'ipae_network', 'ipae_schedule', 'memory', 'network', 'retrieval', 'switching', 'tls',
  ],
  'dependencies': [ipa_scripts_dep],
}
