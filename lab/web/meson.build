embedded_diagram = custom_target('embedded_diagram',
  input: ['dom.js', 'story.js', 'inspector.js', 'diagram.js', 'diagram.css'],
  output: 'embedded_diagram.c',
  command: [python, files('../../tools/embed.py'), '@OUTPUT@',
    'diagram_js=@INPUT0@', 'diagram_js=@INPUT1@', 'diagram_js=@INPUT2@', 'diagram_js=@INPUT3@', 'diagram_css=@INPUT4@',
  ],
)

embedded_report = custom_target('embedded_report',
  input: ['report.js', 'report.css'],
  output: 'embedded_report.c',
  command: [python, files('../../tools/embed.py'), '@OUTPUT@', 'report_js=@INPUT0@', 'report_css=@INPUT1@'],
)

diagram_sources = [embedded_diagram] + files('../report/event_json.c', '../report/field_tree.c', '../report/field_tree_der.c')
