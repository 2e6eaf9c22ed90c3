ipa_sources = files(
  'association.c',
  'cycle.c',
  'download_trigger.c',
  'es10.c',
  'esipa_http.c',
  'euicc_data.c',
  'ipae/channel.c',
  'ipae/https.c',
  'ipae/ipae.c',
  'ipae/lookup.c',
  'ipae/terminal.c',
  'ipae/timers.c',
  'load_euicc_package.c',
  'outbox.c',
  'reject_package.c',
  'schedule.c',
)

ipa_needs = [base_dep, wire_dep, net_dep]
ipa_dep = declare_dependency(
  link_with: static_library('ipa', ipa_sources, dependencies: ipa_needs),
  dependencies: ipa_needs,
)
