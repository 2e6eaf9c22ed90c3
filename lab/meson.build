embedded = custom_target('embedded',
  input: ['../schemas/scenario.schema.json', '../scenarios/demo.json', '../docs/trace.md', '../schemas/openapi.json'],
  output: 'embedded.c',
  command: [python, files('../tools/embed.py'), '@OUTPUT@',
    'scenario_schema=@INPUT0@', 'demo=@INPUT1@', 'trace_manual=@INPUT2@', 'openapi=@INPUT3@',
  ],
)

subdir('fault')
subdir('web')
subdir('console')

lab_needs = [base_dep, wire_dep, certs_dep, net_dep, euicc_dep, ipa_dep, bip_dep, eim_dep, smdp_dep, curl_dep, pcsc_dep,
  zlib_dep, qrencode_dep]
lab_dep = declare_dependency(
  link_with: static_library('lab', embedded, fault_sources, diagram_sources, console_sources,
    'api/events.c', 'api/faults.c', 'server/faults.c', 'api/orders.c', 'api/profiles.c', 'input/package.c', 'world/reach.c',
    'server/addresses.c', 'server/downloads.c', 'server/packages.c', 'server/tls.c',
    'api/api.c', 'api/devices.c', 'api/guards.c', 'api/injection.c',
    'api/input.c', 'api/operations.c', 'api/routes.c', 'api/status.c',
    'input/csv.c', 'input/event_names.c',
    'input/configuration.c', 'input/document.c', 'input/formats.c', 'input/request.c', 'input/validate.c',
    'operator/client.c',
    'reader/choose.c', 'reader/survey.c', 'reader/t1.c', 'reader/vpcd.c', 'reader/vpcd_plug.c', 'reader/vpcd_protocol.c',
    pcsc_dep.found() ? 'reader/pcsc.c' : 'reader/pcsc_absent.c',
    'report/gist.c', 'report/json_report.c', 'report/junit_report.c', 'report/ladder.c', 'report/style.c',
    'report/capture.c', 'report/packet.c', 'report/pcap.c',
    embedded_report, 'report/html_report.c', 'report/message_table.c', 'report/recording.c',
    'report/junit.c', 'report/outcome.c', 'report/terminal_report.c',
    'scenario/cost.c', 'scenario/viewer.c', 'scenario/matrix.c',
    'scenario/check.c', 'scenario/expect.c', 'scenario/history.c', 'scenario/match.c', 'scenario/runner.c',
    'scenario/interruptions.c', 'scenario/invariant_agreement.c', 'scenario/invariant_card.c', 'scenario/invariants.c',
    'scenario/ledger.c',
    'scenario/operator.c', 'scenario/order.c', 'scenario/steps.c', 'scenario/watch.c',
    'server/credentials.c', 'server/devices.c', 'server/folder.c', 'server/log.c', 'server/server.c',
    'world/card.c', 'world/card_store.c', 'world/device.c', 'world/doorway.c',
    'world/keys.c', 'world/network.c',
    'world/outside.c', 'world/personalise.c', 'world/supply.c', 'world/world.c',
    dependencies: lab_needs,
  ),
  dependencies: lab_needs,
)

subdir('check')
subdir('sweep')
subdir('decode')

cli_sources = check_sources + decode_sources + sweep_sources + files(
  'cli/capture_option.c', 'cli/check.c', 'cli/html_option.c', 'cli/sweep.c',
  'cli/profile.c', 'cli/profile_json.c', 'cli/profile_text.c',
  'cli/remote.c', 'cli/remote_devices.c', 'cli/remote_eim.c', 'cli/remote_operations.c', 'cli/remote_show.c',
  'cli/remote_orders.c', 'cli/remote_follow_order.c', 'cli/remote_packages.c', 'cli/serve.c', 'cli/serve_greeting.c',
  'cli/device_reader.c', 'cli/fault_option.c', 'cli/faults.c',
  'cli/card.c', 'cli/certs_init.c', 'cli/decode.c', 'cli/demo.c', 'cli/encode.c', 'cli/main.c', 'cli/options.c',
  'cli/card_options.c', 'cli/card_stdio.c', 'cli/device.c', 'cli/output.c', 'cli/run.c', 'cli/settings.c',
)
