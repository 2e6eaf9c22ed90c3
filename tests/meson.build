# Reference data made by other implementations lives outside the repository; see docs/testing.md.
test_env = environment({
  'CMOCKA_MESSAGE_OUTPUT': 'TAP',
  'EIMLAB_SOURCE': meson.project_source_root(),
  'UBSAN_OPTIONS': 'halt_on_error=1:print_stacktrace=1',
  'PYTHONDONTWRITEBYTECODE': '1',
})

support_dep = declare_dependency(
  link_with: static_library('support', 'support/support.c', dependencies: [base_dep, cmocka_dep, jansson_dep]),
  dependencies: [base_dep, cmocka_dep, jansson_dep],
)

# Each folder adds {'suite': ..., 'names': [...], 'dependencies': [...]}; NAME is built from SUITE/test_NAME.c.
unit_tests = []
foreach folder : ['core/base', 'core/wire', 'core/net', 'certs', 'euicc', 'ipa', 'bip', 'eim', 'lab']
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
