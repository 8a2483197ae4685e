# The bridge for an ATmega328P. See docs/bridge.md.
BUILD ?= build
F_CPU ?= 16000000
BAUD ?= 115200
PORT ?= /dev/ttyUSB0
UPLOAD_BAUD ?= 115200

RADIO := FreshslotNode/src
SOURCES := bridge.c frame.c atmega328p/board.c $(RADIO)/nrf24.c $(RADIO)/atmega328p/bus.c
FLAGS := -mmcu=atmega328p -std=c99 -Os -Wall -Wextra -Werror -I. -I$(RADIO) \
	-DF_CPU=$(F_CPU)UL -DBAUD=$(BAUD)UL

# Always built anew, as make cannot see a change of F_CPU or BAUD.
.PHONY: all flash

all:
	mkdir -p "$(BUILD)"
	avr-gcc $(FLAGS) -o "$(BUILD)/bridge.elf" $(SOURCES)
	avr-objcopy -O ihex -j .text -j .data "$(BUILD)/bridge.elf" "$(BUILD)/bridge.hex"
	avr-size "$(BUILD)/bridge.elf"

flash: all
	avrdude -p atmega328p -c arduino -P "$(PORT)" -b $(UPLOAD_BAUD) -U "flash:w:$(BUILD)/bridge.hex:i"
