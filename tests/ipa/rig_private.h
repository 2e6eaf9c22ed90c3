/* Between the rig, its terminal and its device. */
#pragma once

#include "tests/ipa/rig.h"

bool holds(struct bytes whole, struct bytes part);
/* Both put what they answer into the inbox. */
void serve_dns(struct rig *rig, struct bytes query);
void serve_tls(struct rig *rig, struct bytes records);
void forget_channel(struct rig *rig);
/* The card has nothing else to say. */
void rig_offer_refresh(struct rig *rig);

void terminal_attach(struct rig *rig);
void terminal_start(struct rig *rig);
void terminal_stop(struct rig *rig);

void device_attach(struct rig *rig);
void device_start(struct rig *rig);
void device_tell_service(struct rig *rig);
void device_detach(struct rig *rig);
