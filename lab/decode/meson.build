decode_sources = files(
  'body.c', 'capture.c', 'certificate.c', 'chains.c', 'entry.c', 'es10.c', 'forms.c', 'hex.c', 'base64.c', 'keys.c', 'log.c',
  'message.c', 'packet.c', 'pdu.c', 'signatures.c',
)
