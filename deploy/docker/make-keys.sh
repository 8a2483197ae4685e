#!/bin/sh
# Usage: make-keys.sh FOLDER OWNER AGENT=SOURCE,SOURCE...
# Fills FOLDER/station and each FOLDER/AGENT with the keys that it needs, and no others.
# An AGENT with no sources is a subscriber. Keys that are there already stay as they are.
set -eu
folder=$1 owner=$2
shift 2

scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
cd "$scratch"

hand_over() {
    rm -f "$folder/$2"
    cp "$1" "$folder/$2"
    chown "$owner" "$folder/$2"
}

make_agent_key() {
    agent=${1%%=*} sources=${1#*=}
    grep -qsx "name = \"$agent\"" allow.toml && return
    if [ -n "$sources" ]; then set --; else set -- --role subscriber; fi
    while [ -n "$sources" ]; do
        set -- "$@" --source "${sources%%,*}"
        case $sources in *,*) sources=${sources#*,} ;; *) sources= ;; esac
    done
    freshslot keygen "$agent" --allow allow.toml "$@"
    hand_over "$agent.key_secret" "$agent/agent.key_secret"
    cp station.key "$folder/$agent/"
}

# The allow-list is written last, so a run that was cut short is done again.
if [ -e "$folder/station/allow.toml" ]; then
    cp "$folder/station/allow.toml" .
    for public in "$folder"/*/station.key; do cp "$public" .; done
else
    freshslot keygen station
    hand_over station.key_secret station/station.key_secret
fi
for entry in "$@"; do make_agent_key "$entry"; done
hand_over allow.toml station/allow.toml
