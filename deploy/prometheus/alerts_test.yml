# Run as `promtool test rules alerts_test.yml`. Each test holds a case that must stay quiet too.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a daemon that is down, and one that only restarted
    interval: 1m
    input_series:
      - {series: 'up{job="freshslot", cell="down"}', values: "0x5"}
      - {series: 'up{job="freshslot", cell="restarted"}', values: "1 1 1 1 0 0"}
      - {series: 'up{job="other"}', values: "0x5"}
    alert_rule_test:
      - alertname: FreshslotDaemonDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: freshslot, cell: down}
            exp_annotations: {summary: "down: the daemon does not answer; read its log"}

  - name: slots that stopped, and slots that are only long
    interval: 1m
    input_series:
      - {series: 'freshslot_slots_total{cell="stuck"}', values: "7x10"}
      - {series: 'freshslot_slot_seconds{cell="stuck"}', values: "0.01x10"}
      - {series: 'freshslot_slots_total{cell="hourly"}', values: "7x10"}
      - {series: 'freshslot_slot_seconds{cell="hourly"}', values: "3600x10"}
      - {series: 'freshslot_slots_total{cell="running"}', values: "0+1x10"}
      - {series: 'freshslot_slot_seconds{cell="running"}', values: "60x10"}
    alert_rule_test:
      - alertname: FreshslotSlotsStopped
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, cell: stuck}
            exp_annotations: {summary: "stuck: no slot has closed for 5 minutes; read the daemon's log"}

  - name: lasting trouble in the slot loop, and the trace of one restart
    interval: 1m
    input_series:
      - {series: 'freshslot_slots_total{cell="busy"}', values: "0+6000x20"}
      - {series: 'freshslot_missed_slots_total{cell="busy"}', values: "0+70x20"}
      - {series: 'freshslot_channel_grants_total{cell="busy"}', values: "0+1000x20"}
      - {series: 'freshslot_unknown_outcomes_total{cell="busy"}', values: "0+110x20"}
      - {series: 'freshslot_rejected_reports_total{cell="busy", reason="late"}', values: "0+9x20"}
      - {series: 'freshslot_rejected_reports_total{cell="busy", reason="unauthorized"}', values: "0+1x20"}
      - {series: 'freshslot_slots_total{cell="restarted"}', values: "0+6000x20"}
      - {series: 'freshslot_missed_slots_total{cell="restarted"}', values: "0+50x11 5000+50x8"}
      - {series: 'freshslot_channel_grants_total{cell="restarted"}', values: "0+1000x20"}
      - {series: 'freshslot_unknown_outcomes_total{cell="restarted"}', values: "0+90x11 0+90x8"}
      - {series: 'freshslot_rejected_reports_total{cell="restarted", reason="unjoined"}', values: "0x11 4x8"}
    alert_rule_test:
      - alertname: FreshslotSlotsMissed
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, cell: busy}
            exp_annotations: {summary: "busy: over 1% of slots are missed; lengthen the slot or free a core"}
      - alertname: FreshslotOutcomesUnknown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, cell: busy}
            exp_annotations: {summary: "busy: over 10% of grants get no report in time; check the agents"}
      - alertname: FreshslotReportsRejected
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, cell: busy, reason: unauthorized}
            exp_annotations: {summary: "busy: messages are rejected (unauthorized); read the daemon's log"}

  - name: a failed write and a refused table are told at once, and then pass
    interval: 1m
    input_series:
      - {series: 'freshslot_write_errors_total{cell="a", file="log"}', values: "0 0 1x20"}
      - {series: 'freshslot_write_errors_total{cell="a", file="checkpoint"}', values: "0x22"}
      - {series: 'freshslot_reloads_total{cell="a", result="refused"}', values: "0 0 1x20"}
      - {series: 'freshslot_reloads_total{cell="a", result="swapped"}', values: "0+1x22"}
    alert_rule_test:
      - alertname: FreshslotWriteFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, cell: a, file: log}
            exp_annotations: {summary: "a: the log cannot be written; check the disk"}
      - alertname: FreshslotReloadRefused
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, cell: a, result: refused}
            exp_annotations: {summary: "a: a reload was refused and the cell runs as before; the log says why"}
      - {alertname: FreshslotWriteFailing, eval_time: 15m}
      - {alertname: FreshslotReloadRefused, eval_time: 15m}

  - name: tolerances, where a source that is down raises one alert and not three
    interval: 1m
    input_series:
      - {series: 'freshslot_slots_total{cell="fast"}', values: "0+6000x80"}
      - {series: 'freshslot_violations_total{cell="fast", source="over"}', values: "0+75x80"}
      - {series: 'freshslot_tolerance_ratio{cell="fast", source="over"}', values: "0.01x80"}
      - {series: 'freshslot_source_up{cell="fast", source="over"}', values: "1x80"}
      - {series: 'freshslot_violations_total{cell="fast", source="near"}', values: "0+65x80"}
      - {series: 'freshslot_tolerance_ratio{cell="fast", source="near"}', values: "0.01x80"}
      - {series: 'freshslot_source_up{cell="fast", source="near"}', values: "1x80"}
      - {series: 'freshslot_violations_total{cell="fast", source="free"}', values: "0+3000x80"}
      - {series: 'freshslot_source_up{cell="fast", source="free"}', values: "1x79 0"}
      - {series: 'freshslot_violations_total{cell="fast", source="dead"}', values: "0+6000x80"}
      - {series: 'freshslot_tolerance_ratio{cell="fast", source="dead"}', values: "0.01x80"}
      - {series: 'freshslot_limits_unmet{cell="fast", source="dead"}', values: "1x80"}
      - {series: 'freshslot_source_up{cell="fast", source="dead"}', values: "0x80"}
      # Six violations where 1.2 are allowed is one unlucky run.
      - {series: 'freshslot_slots_total{cell="slow"}', values: "0+2x80"}
      - {series: 'freshslot_violations_total{cell="slow", source="over"}', values: "0x40 6x39"}
      - {series: 'freshslot_tolerance_ratio{cell="slow", source="over"}', values: "0.01x80"}
      - {series: 'freshslot_source_up{cell="slow", source="over"}', values: "1x80"}
    alert_rule_test:
      - alertname: FreshslotToleranceExceeded
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: critical, cell: fast, source: over}
            exp_annotations: {summary: "fast: over was stale more often than its tolerance allows"}
      - alertname: FreshslotSourceDown
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: critical, cell: fast, source: dead}
            exp_annotations: {summary: "fast: no agent hosts dead"}
      - {alertname: FreshslotLimitsUnmet, eval_time: 80m}

  - name: budgets, across a restart that resets the counters
    interval: 1m
    input_series:
      - {series: 'freshslot_slots_total{cell="a"}', values: "0+6000x40 6000+6000x39"}
      - {series: 'freshslot_energy_total{cell="a", source="over"}', values: "0+3300x40 3300+3300x39"}
      - {series: 'freshslot_deliveries_total{cell="a", source="over"}', values: "0+2000x40 2000+2000x39"}
      - {series: 'freshslot_energy_budget{cell="a", source="over"}', values: "0.5x80"}
      - {series: 'freshslot_energy_total{cell="a", source="near"}', values: "0+3060x40 3060+3060x39"}
      - {series: 'freshslot_deliveries_total{cell="a", source="near"}', values: "0+2000x40 2000+2000x39"}
      - {series: 'freshslot_energy_budget{cell="a", source="near"}', values: "0.5x80"}
    alert_rule_test:
      - alertname: FreshslotBudgetExceeded
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning, cell: a, source: over}
            exp_annotations: {summary: "a: over spends more energy than its budget"}

  - name: the daemon's own findings, when they mostly hold and when they only flicker
    interval: 1m
    input_series:
      - {series: 'freshslot_source_up{cell="a", source="bad"}', values: "1x20"}
      - {series: 'freshslot_limits_unmet{cell="a", source="bad"}', values: "1x14 0 1x4"}
      - {series: 'freshslot_link_success_mismatch{cell="a", source="bad"}', values: "1x14 0 1x4"}
      - {series: 'freshslot_link_burst_mismatch{cell="a", source="bad"}', values: "1x14 0 1x4"}
      - {series: 'freshslot_source_up{cell="a", source="good"}', values: "1x20"}
      - {series: 'freshslot_limits_unmet{cell="a", source="good"}', values: "0x17 1x2"}
      - {series: 'freshslot_link_success_mismatch{cell="a", source="good"}', values: "0x17 1x2"}
      - {series: 'freshslot_link_burst_mismatch{cell="a", source="good"}', values: "0x17 1x2"}
    alert_rule_test:
      - alertname: FreshslotLimitsUnmet
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, cell: a, source: bad}
            exp_annotations: {summary: "a: the limits of bad are out of reach; mend its link or relax them"}
      - alertname: FreshslotLinkChanged
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, cell: a, source: bad}
            exp_annotations: {summary: "a: the success of bad is not the table's; fit, solve and reload"}
      - alertname: FreshslotLinkBursty
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, cell: a, source: bad}
            exp_annotations: {summary: "a: the losses of bad come in bursts; run adaptive"}

  - name: a hung sensor, beside one that reads rarely and one whose link is down
    interval: 1m
    input_series:
      - {series: 'freshslot_slot_seconds{cell="c"}', values: "1x20"}
      - {series: 'freshslot_data_age_seconds{cell="c", source="hung"}', values: "0+60x20"}
      - {series: 'freshslot_age_slots{cell="c", source="hung"}', values: "1x20"}
      - {series: 'freshslot_data_age_seconds{cell="c", source="hourly"}', values: "0+60x20"}
      - {series: 'freshslot_age_slots{cell="c", source="hourly"}', values: "1x20"}
      - {series: 'freshslot_deadline_slots{cell="c", source="hourly"}', values: "3600x20"}
      - {series: 'freshslot_data_age_seconds{cell="c", source="cut-off"}', values: "0+60x20"}
      - {series: 'freshslot_age_slots{cell="c", source="cut-off"}', values: "0+60x20"}
    alert_rule_test:
      - alertname: FreshslotDataStale
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, cell: c, source: hung}
            exp_annotations: {summary: "c: hung keeps sending an old reading; check its sensor"}
