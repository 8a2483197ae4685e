groups:
  - name: freshslot-daemon
    rules:
      - alert: FreshslotDaemonDown
        expr: up{job="freshslot"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cell }}: the daemon does not answer; read its log"

      # A slot may last hours, so silence counts only where five should have passed.
      - alert: FreshslotSlotsStopped
        expr: rate(freshslot_slots_total[5m]) == 0 and freshslot_slot_seconds <= 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cell }}: no slot has closed for 5 minutes; read the daemon's log"

      # Waiting longer than the window keeps one restart from raising it.
      - alert: FreshslotSlotsMissed
        expr: rate(freshslot_missed_slots_total[5m]) / rate(freshslot_slots_total[5m]) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }}: over 1% of slots are missed; lengthen the slot or free a core"

      - alert: FreshslotOutcomesUnknown
        expr: |
          rate(freshslot_unknown_outcomes_total[5m]) / rate(freshslot_channel_grants_total[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }}: over 10% of grants get no report in time; check the agents"

      # A busy machine makes some reports late, and the alert above covers too many.
      - alert: FreshslotReportsRejected
        expr: rate(freshslot_rejected_reports_total{reason!="late"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }}: messages are rejected ({{ $labels.reason }}); read the daemon's log"

      - alert: FreshslotWriteFailing
        expr: increase(freshslot_write_errors_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }}: the {{ $labels.file }} cannot be written; check the disk"

      - alert: FreshslotReloadRefused
        expr: increase(freshslot_reloads_total{result="refused"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }}: a reload was refused and the cell runs as before; the log says why"

  - name: freshslot-sources
    rules:
      - alert: FreshslotSourceDown
        expr: freshslot_source_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cell }}: no agent hosts {{ $labels.source }}"

      # The first term is the age that the link accounts for, which has alerts of its own. Beyond it,
      # a sensor may take its deadline, or 10 minutes, between readings.
      - alert: FreshslotDataStale
        expr: |
          freshslot_data_age_seconds
            > freshslot_age_slots * ignoring (source) group_left () freshslot_slot_seconds
              + clamp_min(
                  (freshslot_deadline_slots or 0 * freshslot_age_slots)
                    * ignoring (source) group_left () freshslot_slot_seconds,
                  600)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cell }}: {{ $labels.source }} keeps sending an old reading; check its sensor"

      - record: source:freshslot_allowed_violations:increase1h
        expr: |
          freshslot_tolerance_ratio * ignoring (source) group_left () increase(freshslot_slots_total[1h])

      # An optimal policy runs right at its limits, so these two leave room for chance. The room
      # is wide because violations come in runs, and a fleet has a thousand chances to be unlucky.
      - alert: FreshslotToleranceExceeded
        expr: |
          increase(freshslot_violations_total[1h])
            > 1.05 * source:freshslot_allowed_violations:increase1h
              + 8 * sqrt(source:freshslot_allowed_violations:increase1h) + 10
          and freshslot_source_up == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cell }}: {{ $labels.source }} was stale more often than its tolerance allows"

      - alert: FreshslotBudgetExceeded
        expr: |
          rate(freshslot_energy_total[1h]) / ignoring (source) group_left () rate(freshslot_slots_total[1h])
            > freshslot_energy_budget * (1.05 + 4 / sqrt(1 + increase(freshslot_deliveries_total[1h])))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }}: {{ $labels.source }} spends more energy than its budget"

      - alert: FreshslotLimitsUnmet
        expr: avg_over_time(freshslot_limits_unmet[10m]) > 0.5 and freshslot_source_up == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }}: the limits of {{ $labels.source }} are out of reach; mend its link or relax them"

      - alert: FreshslotLinkChanged
        expr: avg_over_time(freshslot_link_success_mismatch[10m]) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }}: the success of {{ $labels.source }} is not the table's; fit, solve and reload"

      - alert: FreshslotLinkBursty
        expr: avg_over_time(freshslot_link_burst_mismatch[10m]) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }}: the losses of {{ $labels.source }} come in bursts; run adaptive"
