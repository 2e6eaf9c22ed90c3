# The scripts are served as one, in this order.
console_scripts = ['api.js', 'widgets.js', 'fleet.js', 'device.js', 'queue.js', 'download.js', 'faults.js', 'live.js',
  'console.js']
console_files = ['console_html=@INPUT0@', 'console_css=@INPUT1@', 'console_icon=@INPUT2@']
foreach script : console_scripts
  console_files += 'console_js=@INPUT@0@@'.format(console_files.length())
endforeach

console_sources = files(
  'idle.c', 'journal.c', 'leap.c', '../server/watch.c',
  '../api/clock.c', '../api/console.c', '../api/qr.c', '../api/simulation.c', '../api/trace.c',
) + [custom_target('console',
  input: ['index.html', 'console.css', 'icon.svg'] + console_scripts,
  output: 'console_files.c',
  command: [python, files('../../tools/embed.py'), '@OUTPUT@', console_files],
)]
