# Reference data made by other implementations lives outside the repository; see docs/testing.md.
test_env = environment({
  'CMOCKA_MESSAGE_OUTPUT': 'TAP',
  'EIMLAB': eimlab.full_path(),
  'EIMLAB_SOURCE': meson.project_source_root(),
  # A status of their own, since 1 is one that tests expect of the program.
  'ASAN_OPTIONS': 'exitcode=86',
  'UBSAN_OPTIONS': 'halt_on_error=1:print_stacktrace=1:exitcode=86',
  'PYTHONDONTWRITEBYTECODE': '1',
})

support_dep = declare_dependency(
  link_with: static_library('support', 'support/support.c', dependencies: [base_dep, cmocka_dep, jansson_dep]),
  dependencies: [base_dep, cmocka_dep, jansson_dep],
)

# Each folder adds {'suite': ..., 'names': [...], 'dependencies': [...]}; NAME is built from SUITE/test_NAME.c.
unit_tests = []
foreach folder : ['core/base', 'core/wire', 'core/net', 'certs', 'euicc', 'ipa', 'bip', 'eim', 'smdp', 'lab']
  subdir(folder)
endforeach

foreach group : unit_tests
  suite = group['suite'].split('/')[-1]
  foreach name : group['names']
    program = executable('@0@_@1@'.format(suite, name), group['suite'] / 'test_@0@.c'.format(name),
      dependencies: [support_dep, group['dependencies']],
      build_by_default: false,
    )
    test(name, program, suite: suite, env: test_env, protocol: 'tap', timeout: 300)
  endforeach
endforeach

# Debian's jsonschema module belongs to the system's Python, which need not be the first on the path.
system_python = find_program('/usr/bin/python3', required: false)
use_system = system_python.found() and run_command(system_python, '-c', 'import jsonschema', check: false).returncode() == 0
foreach name : ['api', 'api_import', 'capture', 'check_ipa', 'check_eim', 'check_euicc', 'crash', 'serve', 'serve_download', 'serve_verbs', 'coap', 'codec', 'commands', 'console', 'decode', 'device', 'field_faults', 'faults', 'injection', 'layers', 'profile', 'reader', 'report', 'run', 'scenarios', 'sweep', 'vpcd']
  test(name, use_system ? system_python : python, args: files('cli/test_@0@.py'.format(name)), depends: eimlab,
    suite: 'cli', env: test_env, protocol: 'tap', timeout: 900, priority: name in ['scenarios', 'sweep'] ? 2 : 1,
  )
endforeach
