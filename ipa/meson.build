ipa_needs = [base_dep, wire_dep, net_dep]
ipa_dep = declare_dependency(dependencies: ipa_needs)
