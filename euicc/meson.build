euicc_dep = declare_dependency(dependencies: [base_dep, wire_dep, certs_dep])
