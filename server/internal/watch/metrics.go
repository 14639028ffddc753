package watch

import (
	"net/http"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

const maxScrapes = 8

// Metrics answers Prometheus. It needs no login, so it names no file, user or machine.
func (r *Recorder) Metrics() http.Handler { return metrics(true, collector{r.opts}) }

// FollowerMetrics are those of a server that does not lead, and so has none of the store's.
func FollowerMetrics() http.Handler { return metrics(false) }

func metrics(leading bool, more ...prometheus.Collector) http.Handler {
	registry := prometheus.NewRegistry()
	leader := prometheus.NewGauge(prometheus.GaugeOpts{Name: "gleaner_leader", Help: "1 on the server that leads."})
	leader.Set(float64(flag(leading)))
	registry.MustRegister(append(more, leader, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))...)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}

type collector struct{ Options }

// Describe says nothing, which is how a collector declares that its series come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := c.Status()
	collectStore(out, s)
	collectEtcd(out, s)
	collectBenefactors(out, s.Benefactors)
	for _, direction := range []core.Direction{core.Download, core.Upload} {
		tally, label := c.Board.Tally(direction), prometheus.Labels{"direction": string(direction)}
		gauge(out, "transfers_running", "Clients' transfers under way.", tally.Running, label)
		counter(out, "transfer_bytes_total", "File data to and from clients.", tally.Bytes, label)
		for outcome, n := range map[string]int{"done": tally.Done, "failed": tally.Failed} {
			counter(out, "transfers_total", "Clients' transfers that have ended.", n, prometheus.Labels{"direction": string(direction), "outcome": outcome})
		}
	}
}

func collectStore(out chan<- prometheus.Metric, s api.Status) {
	gauge(out, "health", "0 if all is well, 1 for a warning, 2 if something is critical.", slices.Index([]api.Health{api.Well, api.Warning, api.Critical}, s.Health), nil)
	gauge(out, "files", "Files in the tree.", s.Files, nil)
	gauge(out, "stored_bytes", "Size of the files in the tree.", s.Bytes, nil)
	gauge(out, "files_not_durable", "Files that wait for the durable tier.", s.FilesNotDurable, nil)
	gauge(out, "files_lost", "Files that are known not to be readable whole.", s.FilesLost, nil)
	gauge(out, "files_damaged", "Readable files with a copy that is known to be bad.", s.FilesDamaged, nil)
	gauge(out, "trash_damaged", "Files that were found lost or damaged while in the trash.", s.TrashDamaged, nil)
	gauge(out, "files_failing_flush", "Files whose last flush failed.", s.FilesFailingFlush, nil)
	gauge(out, "tier_rechecking", "1 while every object is being looked at again.", flag(s.Recheck != nil), nil)
	gauge(out, "server_disk_full", "1 if the disk of the server's folder is full.", flag(s.ServerDiskFull), nil)
	gauge(out, "flush_backlog_bytes", "All that waits for the durable tier.", s.Backlog, nil)
	gauge(out, "flush_failing", "1 if the last write to the durable tier failed.", flag(s.FlushFailing), nil)
	gauge(out, "journal_failing", "1 if the last write of the journal failed.", flag(s.JournalFailing), nil)
	gauge(out, "deletion_frozen", "1 if nothing may be deleted.", flag(s.Frozen), nil)
	gauge(out, "chunks_under_replicated", "Chunks with fewer replicas online than wanted.", s.ChunksUnderReplicated, nil)
	gauge(out, "chunks_unavailable", "Chunks with no replica online.", s.ChunksUnavailable, nil)
	gauge(out, "repairs_running", "Copies, restores and trims under way.", s.Repairs, nil)
	gauge(out, "recalls", "Objects on their way from tape or an archive.", s.Recalls, nil)
	for name, budget := range map[string]core.Rate{"repair": s.Budgets.Repair, "durable_read": s.Budgets.DurableRead, "durable_write": s.Budgets.DurableWrite} {
		gauge(out, "budget_bytes_per_second", "Budgets; 0 is no limit.", budget, prometheus.Labels{"budget": name})
	}
	counter(out, "relayed_bytes_total", "File data through the front end.", s.RelayedBytes, nil)
	counter(out, "repair_bytes_total", "Replicas made by repair.", s.RepairBytes, nil)
	counter(out, "durable_read_bytes_total", "File data from the durable tier.", s.DurableReadBytes, nil)
	counter(out, "durable_proof_bytes_total", "File data read from the durable tier only to prove it, before a last replica went.", s.DurableProofBytes, nil)
	counter(out, "durable_write_bytes_total", "File data to the durable tier.", s.DurableWriteBytes, nil)
	gauge(out, "chunks_reduced", "Chunks that the cache has thinned, evicted or not yet fetched.", s.ChunksReduced, nil)
	gauge(out, "evictable_bytes", "About the space that eviction could free.", s.EvictableBytes, nil)
	counter(out, "origin_read_bytes_total", "Chunks fetched from origins.", s.OriginReadBytes, nil)
	counter(out, "evicted_bytes_total", "Replicas given up to make room.", s.EvictedBytes, nil)
	counter(out, "damaged_replicas_total", "Replicas found damaged or missing.", s.DamagedReplicas, nil)
}

func collectEtcd(out chan<- prometheus.Metric, s api.Status) {
	if s.Etcd == nil {
		return
	}
	gauge(out, "metadata_bytes", "About what the metadata takes in etcd, without its history.", s.MetadataBytes, nil)
	gauge(out, "metadata_limit_bytes", "The most that the metadata may take in etcd.", s.MetadataLimit, nil)
	gauge(out, "etcd_quota_bytes", "The size of etcd's database at which it stops all writes.", s.Etcd.QuotaBytes, nil)
	gauge(out, "etcd_compaction_refused", "1 if Gleaner's user may not compact etcd's history.", flag(s.Etcd.CompactionRefused), nil)
	if s.Etcd.Measured {
		gauge(out, "etcd_database_bytes", "Size of the largest etcd member's database.", s.Etcd.DatabaseBytes, nil)
		gauge(out, "etcd_in_use_bytes", "The part of etcd's database that new writes cannot reuse.", s.Etcd.InUseBytes, nil)
	}
}

func collectBenefactors(out chan<- prometheus.Metric, all []api.Benefactor) {
	states := map[api.State]int{api.Online: 0, api.Absent: 0, api.Departed: 0}
	for _, b := range all {
		states[b.State]++
		id := prometheus.Labels{"id": b.ID.String()}
		gauge(out, "benefactor_online", "1 if it is online.", flag(b.State == api.Online), id)
		if b.State == api.Online {
			gauge(out, "benefactor_throttled", "1 while it yields to its owner.", flag(b.Throttled), id)
			gauge(out, "benefactor_space_bytes", "Space that it lends.", b.Space, id)
			gauge(out, "benefactor_free_bytes", "Space that it can still fill.", b.Free, id)
		}
	}
	for state, n := range states {
		gauge(out, "benefactors", "Benefactors by state.", n, prometheus.Labels{"state": string(state)})
	}
}

func flag(set bool) int {
	if set {
		return 1
	}
	return 0
}

func gauge[N ~int | ~int64](out chan<- prometheus.Metric, name, help string, value N, labels prometheus.Labels) {
	out <- prometheus.MustNewConstMetric(prometheus.NewDesc("gleaner_"+name, help, nil, labels), prometheus.GaugeValue, float64(value))
}

func counter[N ~int | ~int64](out chan<- prometheus.Metric, name, help string, value N, labels prometheus.Labels) {
	out <- prometheus.MustNewConstMetric(prometheus.NewDesc("gleaner_"+name, help, nil, labels), prometheus.CounterValue, float64(value))
}
