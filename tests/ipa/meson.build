ipa_scripts_dep = declare_dependency(
  link_with: static_library('ipa_scripts', 'scripted_card.c', 'scripted_cycle.c', 'scripted_terminal.c',
    dependencies: [support_dep, ipa_dep],
    build_by_default: false,
  ),
  dependencies: ipa_dep,
)

unit_tests += {
  'suite': 'ipa',
  'names': ['delivery', 'euicc_data', 'ipae_faults', 'ipae_network', 'ipae_schedule', 'ipae_trust', 'retrieval'],
  'dependencies': [ipa_scripts_dep],
}
