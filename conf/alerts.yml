# Sample alert rules for Prometheus. Scrape the server's `http` address as the job "gleaner".
groups:
  - name: gleaner
    rules:
      - alert: GleanerDown
        expr: up{job="gleaner"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The server does not answer. Read its log, and start it again.
      - alert: GleanerNoLeader
        expr: sum(gleaner_leader) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No server leads, so clients are told to try again. See whether etcd has a quorum.
      - alert: GleanerDurableTierFailing
        expr: gleaner_flush_failing + gleaner_journal_failing > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: New files or names are not reaching the durable tier. `gleaner status` has the cause.
      - alert: GleanerFilesLost
        expr: gleaner_files_lost > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} files cannot be read whole. `gleaner status` names them, with the cause."
      - alert: GleanerFilesDamaged
        expr: gleaner_files_damaged + gleaner_trash_damaged > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} files have a bad copy that is not being mended. `gleaner check --at-risk` names them."
      - alert: GleanerFilesNotFlushing
        expr: gleaner_files_failing_flush > 0
        for: 30m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} files fail every flush. `gleaner status` names them, with the cause."
      - alert: GleanerTierInDoubt
        expr: gleaner_tier_rechecking == 1
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: The durable tier's objects are still being looked at again. `gleaner status` says why, and how far that has got.
      - alert: GleanerServerDiskFull
        expr: gleaner_server_disk_full == 1
        labels: { severity: critical }
        annotations:
          summary: The disk of the server's folder is full. Free some space on it.
      - alert: GleanerDeletionFrozen
        expr: gleaner_deletion_frozen == 1
        labels: { severity: critical }
        annotations:
          summary: The metadata seems to be an old copy. `gleaner status` says what to do.
      - alert: GleanerChunksUnavailable
        expr: gleaner_chunks_unavailable > 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} chunks have no replica online. `gleaner check --at-risk` names the files."
      - alert: GleanerNoBenefactors
        expr: gleaner_benefactors{state="online"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No benefactor is online, so no file can be read. Check the network and the cluster port.
      - alert: GleanerBenefactorGone
        expr: gleaner_benefactor_online == 0
        for: 4d
        labels: { severity: warning }
        annotations:
          summary: "Benefactor {{ $labels.id }} has been offline for days. Start it, or run `gleaner node forget`."
      - alert: GleanerRepairStuck
        expr: min_over_time(gleaner_chunks_under_replicated[6h]) > 0 and increase(gleaner_repair_bytes_total[6h]) == 0
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: Chunks lack replicas and none is being made. Add a benefactor, or shorten the grace period.
      - alert: GleanerFlushFallingBehind
        expr: gleaner_flush_backlog_bytes > 6 * increase(gleaner_durable_write_bytes_total[1h])
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: The flush is over six hours behind. Raise its budget with `gleaner budget --durable-write`.
      - alert: GleanerNearlyFull
        expr: (sum without (id) (gleaner_benefactor_free_bytes) + gleaner_evictable_bytes) / sum without (id) (gleaner_benefactor_space_bytes) < 0.05
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The benefactors are nearly full. Delete files, empty the trash or add a benefactor.
      - alert: GleanerEtcdFilling
        expr: predict_linear(gleaner_etcd_in_use_bytes[6h], 3 * 86400) > gleaner_etcd_quota_bytes or gleaner_etcd_database_bytes > 0.75 * gleaner_etcd_quota_bytes
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: etcd is near its quota, or will be within three days. Check that it runs with --auto-compaction-retention, and see `gleaner status`.
      - alert: GleanerReplicasDamaged
        expr: increase(gleaner_damaged_replicas_total[1d]) > 10
        labels: { severity: warning }
        annotations:
          summary: Many replicas were found damaged, so a disk may be failing. The log names its benefactor.
