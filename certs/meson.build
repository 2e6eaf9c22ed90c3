certs_dep = declare_dependency(dependencies: [base_dep, wire_dep, crypto_dep])
