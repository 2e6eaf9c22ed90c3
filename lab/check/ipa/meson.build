check_sources += files(
  'alerts.c', 'card.c', 'claims.c', 'downloads.c', 'driving.c', 'injection.c', 'offers.c', 'opening.c', 'packages.c',
  'record.c', 'script.c', 'servers.c', 'suite.c',
  'bad_input_cases.c', 'data_cases.c', 'download_cases.c', 'injection_cases.c', 'package_cases.c', 'report_cases.c',
  'session_cases.c', 'transport_cases.c',
)
