smdp_needs = [base_dep, wire_dep, certs_dep, net_dep, jansson_dep]
smdp_dep = declare_dependency(dependencies: smdp_needs)
