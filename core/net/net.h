/* The public header of core/net. */
#pragma once

#include "core/net/address.h"
#include "core/net/coap_client.h"
#include "core/net/coap_server.h"
#include "core/net/dns.h"
#include "core/net/dns_resolver.h"
#include "core/net/dns_server.h"
#include "core/net/fate.h"
#include "core/net/http.h"
#include "core/net/http_client.h"
#include "core/net/http_reply.h"
#include "core/net/http_server.h"
#include "core/net/loop.h"
#include "core/net/socket.h"
#include "core/net/tap.h"
#include "core/net/tls.h"
#include "core/net/tls_callers.h"
