# Written by freshslot firmware. Run that again rather than edit.
#
#   make          builds build/node.hex for an ATmega328P at 8 MHz
#   make flash    writes it to the chip
UPLOAD ?= @upload

LIBRARY := lib/FreshslotNode/src
SOURCES := $(wildcard node/*.c $(LIBRARY)/*.c) \
	$(addprefix $(LIBRARY)/atmega328p/,bus.c boot_count.c @{clock}_clock.c)
FLAGS := -mmcu=atmega328p -DF_CPU=8000000UL -std=c99 -Os -Wall -Wextra -I$(LIBRARY) \
	-ffunction-sections -fdata-sections -Wl,--gc-sections

.PHONY: all flash

# The image holds the node's keys, so only its owner may read it.
all:
	mkdir -p -m 700 build
	avr-gcc $(FLAGS) $(CFLAGS) -o build/node.elf $(SOURCES)
	avr-objcopy -O ihex -j .text -j .data build/node.elf build/node.hex
	avr-size build/node.elf

flash: all
	avrdude -p atmega328p $(UPLOAD) -U flash:w:build/node.hex:i@fuses
