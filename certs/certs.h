/* The public header of certs. Certificates travel as DER bytes, keys as plain values. */
#pragma once

#include "certs/agreement.h"
#include "certs/bsp.h"
#include "certs/certificate.h"
#include "certs/chain.h"
#include "certs/crl.h"
#include "certs/key.h"
#include "certs/pki.h"
#include "certs/seeded_random.h"
#include "certs/server.h"
#include "certs/signature.h"
