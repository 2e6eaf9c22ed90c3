eim_dep = declare_dependency(dependencies: [base_dep, wire_dep, certs_dep, net_dep, jansson_dep])
