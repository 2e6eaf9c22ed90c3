certs_needs = [base_dep, wire_dep, crypto_dep, dependency('threads')]

certs_dep = declare_dependency(
  link_with: static_library('certs',
    'certificate.c', 'chain.c', 'constraint.c', 'crl.c', 'der.c', 'issue.c', 'key.c', 'pem.c', 'pki.c', 'pki_files.c',
    'profile.c', 'public_key.c', 'seeded_random.c', 'signature.c',
    dependencies: certs_needs,
  ),
  dependencies: certs_needs,
)
