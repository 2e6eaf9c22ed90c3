adapters = custom_target('adapters',
  input: ['../../../adapters/eimlab.json', '../../../adapters/onomondo-eim.json', '../../../adapters/openiotrsp.json'],
  output: 'adapters.c',
  command: [python, files('../../../tools/embed.py'), '@OUTPUT@',
    'adapter_eimlab=@INPUT0@', 'adapter_onomondo=@INPUT1@', 'adapter_openiotrsp=@INPUT2@',
  ],
)

check_sources += adapters
check_sources += files(
  'adapter_command.c', 'adapter_file.c', 'adapter_http.c', 'adapter_own.c', 'adapter_person.c', 'template.c',
  'bench.c', 'calls.c', 'chip.c', 'desk.c', 'line.c', 'relayed.c', 'rsp.c', 'script.c', 'suite.c',
  'cases_bindings.c', 'cases_download.c', 'cases_orders.c', 'cases_packages.c', 'cases_results.c',
)
