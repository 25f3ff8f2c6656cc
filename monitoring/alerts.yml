# Prometheus alert rules for Cairn. CairnDown expects the scrape job to be named cairn.
groups:
  - name: cairn
    rules:
      - alert: CairnDown
        expr: up{job="cairn"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Cairn on {{ $labels.instance }} does not answer"
          description: "Prometheus cannot scrape it. Run `systemctl status cairn`."
      - alert: CairnUnhealthy
        expr: cairn_healthy == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Cairn on {{ $labels.instance }} is unhealthy"
          description: "/healthz gives the cause. Restart the daemon."
      - alert: CairnFramesLost
        expr: cairn_worker_lost_frames != 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Worker {{ $labels.worker }} on {{ $labels.instance }} cannot account for its packet buffers"
          description: "This is a bug: report it. A restart brings them back."
      - alert: CairnInterfaceDown
        expr: cairn_interface_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.interface }} on {{ $labels.instance }} is down"
          description: "Run `cairn show interfaces`, and check the link."
      - alert: CairnKernelDrops
        expr: rate(cairn_interface_kernel_dropped_packets_total[5m]) > 10
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The kernel drops packets at {{ $labels.interface }} on {{ $labels.instance }}"
          description: "The reason is {{ $labels.reason }}. Run `cairn show workers` and `cairn doctor`; add workers or raise dataplane.ring_size."
      - alert: CairnOutOfCapacity
        expr: rate(cairn_dropped_packets_total{reason=~"tx-full|no-frame|hold-full|host-full|reassembly-full"}[5m]) > 10
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Cairn on {{ $labels.instance }} drops packets for want of room"
          description: "The reason is {{ $labels.reason }}. Run `cairn top`."
      - alert: CairnHighDropRatio
        expr: sum without (reason) (rate(cairn_dropped_packets_total[5m])) > 10 + 0.05 * sum without (interface) (rate(cairn_interface_receive_packets_total[5m]))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Cairn on {{ $labels.instance }} drops more than 5% of its packets"
          description: "Run `cairn show drops` for the reasons, and `cairn trace` to see the packets."
      - alert: CairnRoutesLost
        expr: cairn_routes < 0.5 * max_over_time(cairn_routes[1h]) and max_over_time(cairn_routes[1h]) > 100
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Cairn on {{ $labels.instance }} has lost half its {{ $labels.family }} routes"
          description: "Run `cairn show bgp`."
      - alert: CairnBGPSessionDown
        expr: cairn_bgp_session_up == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The BGP session from {{ $labels.instance }} to {{ $labels.neighbor }} is down"
          description: "`cairn show bgp` gives the last error."
      - alert: CairnBGPSessionFlapping
        expr: changes(cairn_bgp_session_last_change_timestamp_seconds[30m]) > 5
        labels:
          severity: warning
        annotations:
          summary: "The BGP session from {{ $labels.instance }} to {{ $labels.neighbor }} keeps resetting"
          description: "`cairn show bgp` gives the last error."
      # A reason's series begins at 1, which increase() alone would miss.
      - alert: CairnBGPNeighborFault
        expr: increase(cairn_bgp_session_faults_total[15m]) > 0 or (cairn_bgp_session_faults_total unless last_over_time(cairn_bgp_session_faults_total[1h] offset 15m))
        labels:
          severity: warning
        annotations:
          summary: "The BGP neighbour {{ $labels.neighbor }} of {{ $labels.instance }} is at fault: {{ $labels.reason }}"
          description: "The log has the cause, and `cairn show bgp` says whether the session is held down."
      - alert: CairnBGPSpeakerRestarting
        expr: increase(cairn_bgp_speaker_restarts_total[30m]) > 2
        labels:
          severity: warning
        annotations:
          summary: "The BGP speaker on {{ $labels.instance }} keeps dying"
          description: "Forwarding goes on from old routes. The log has the speaker's last words."
      - alert: CairnClientNotJoined
        expr: cairn_overlay_own_prefixes == 0 and ignoring (role) cairn_overlay_info{role="client"}
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The Client {{ $labels.instance }} holds no prefix"
          description: "`cairn show clients` gives the state of each Server, and `cairn show drops` on a Server any refusal."
      - alert: CairnControlMessagesRefused
        expr: rate(cairn_overlay_dropped_messages_total{reason=~"aero-bad-signature|aero-replay|aero-full|aero-backlog|aero-unsent"}[5m]) > 0.1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps dropping overlay control messages as {{ $labels.reason }}"
          description: "`cairn show drops` explains the reason."
      - alert: CairnDuplicateIdentifiers
        expr: cairn_ila_duplicate_identifiers > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} sees ILA identifiers that several nodes claim"
          description: "`cairn show duplicates` names the nodes."
      - alert: CairnAPTMappingsRefused
        expr: increase(cairn_apt_announcements_refused_total[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The mapper {{ $labels.instance }} refuses mappings as {{ $labels.reason }}"
          description: "The log names each refusal. After a planned change of key, run `cairn apt repin`."
      - alert: CairnAPIRefusals
        expr: rate(cairn_api_refusals_total[5m]) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The API on {{ $labels.instance }} keeps refusing requests at its limit on {{ $labels.limit }}"
          description: "Find the program that sends them. docs/api.md lists the limits."
      - alert: CairnReloadRefused
        expr: cairn_config_last_reload_successful == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Cairn on {{ $labels.instance }} refused its configuration file"
          description: "The old configuration is in force, and a restart may fail. Run `cairn reload` for the cause."
