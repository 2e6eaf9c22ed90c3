certs_fixtures_dep = declare_dependency(
  link_with: static_library('certs_fixtures', 'fixtures.c',
    dependencies: [certs_dep, support_dep],
    build_by_default: false,
  ),
  dependencies: [certs_dep, ssl_dep],
)

unit_tests += {
  'suite': 'certs',
  'names': ['key', 'signature', 'certificate', 'chain', 'pki', 'pki_files', 'seeded_random', 'download'],
  'dependencies': [certs_fixtures_dep],
}
