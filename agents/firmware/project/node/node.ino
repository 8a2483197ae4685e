// Written by freshslot firmware. Run that again rather than edit.
#include <freshslot.h>

#include "node.h"

void setup()
{
    run_node();
}

void loop() {}
