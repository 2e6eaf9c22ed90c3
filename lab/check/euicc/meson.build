check_sources += files(
  'cases_association.c', 'cases_counter.c', 'cases_ecos.c', 'cases_execution.c', 'cases_local.c', 'cases_mode.c',
  'cases_profiles.c', 'cases_settings.c', 'cases_signature.c', 'cases_store.c', 'cases_switches.c', 'command_card.c',
  'download.c', 'own_card.c', 'package.c', 'pending.c', 'signer.c', 'slot.c', 'stock.c', 'suite.c', 'toolkit.c',
  'undo.c',
)
