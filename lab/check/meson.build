check_sources = files(
  'child.c', 'expectations.c', 'report_json.c', 'report_junit.c', 'report_terminal.c', 'run.c', 'selection.c',
  'report_html.c', 'self_test.c',
)
subdir('euicc')
subdir('ipa')
subdir('eim')
