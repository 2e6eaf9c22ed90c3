certs_needs = [base_dep, wire_dep, crypto_dep, dependency('threads')]

certs_dep = declare_dependency(
  link_with: static_library('certs',
    'agreement.c', 'bsp.c', 'certificate.c', 'chain.c', 'constraint.c', 'crl.c', 'der.c', 'issue.c', 'key.c', 'pem.c',
    'pki.c', 'pki_files.c', 'pki_servers.c', 'profile.c', 'public_key.c', 'seeded_random.c', 'server.c', 'signature.c',
    dependencies: certs_needs,
  ),
  dependencies: certs_needs,
)
