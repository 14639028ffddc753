package testbed

import (
	"encoding/json"
	"fmt"
	"reflect"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// statusInterval spaces out polls, each of which costs a process.
const statusInterval = 100 * time.Millisecond

// Status is the part of `gleaner status --json` that scripts may rely on.
type Status struct {
	BenefactorsOnline     int        `json:"benefactors_online"`
	BenefactorsOffline    int        `json:"benefactors_offline"`
	Files                 int        `json:"files"`
	FilesNotDurable       int        `json:"files_not_durable"`
	ChunksUnderReplicated int        `json:"chunks_under_replicated"`
	ChunksUnavailable     int        `json:"chunks_unavailable"`
	RelayedBytes          core.Bytes `json:"relayed_bytes"`
	RepairBytes           core.Bytes `json:"repair_bytes"`
	DurableReadBytes      core.Bytes `json:"durable_read_bytes"`
	Durable               string     `json:"durable"`
}

// Status asks the server for its status. A missing field ends the test, since
// it would pass for a zero.
func (s *Server) Status() Status {
	s.bed.Helper()
	output := []byte(s.bed.Start(s.Admin("status", "--json")).Succeed().Stdout)
	var given map[string]json.RawMessage
	s.bed.Must(json.Unmarshal(output, &given))
	for field := range reflect.TypeFor[Status]().Fields() {
		if name := field.Tag.Get("json"); given[name] == nil {
			s.bed.Fatalf("the status lacks %s: %s", name, output)
		}
	}
	var status Status
	s.bed.Must(json.Unmarshal(output, &status))
	return status
}

// Await polls the status until it satisfies done, and returns it.
func (s *Server) Await(what string, done func(Status) bool) Status {
	s.bed.Helper()
	var status Status
	s.Until(what, func() error {
		if status = s.Status(); done(status) {
			return nil
		}
		time.Sleep(statusInterval)
		return fmt.Errorf("the status is %+v", status)
	})
	return status
}

// AwaitOnline waits until exactly n benefactors are online.
func (s *Server) AwaitOnline(n int) Status {
	s.bed.Helper()
	return s.Await(fmt.Sprintf("%d benefactors are online", n), func(now Status) bool { return now.BenefactorsOnline == n })
}

// AwaitQuiet waits until every file has all its replicas, and is durable if
// there is a durable tier.
func (s *Server) AwaitQuiet() Status {
	s.bed.Helper()
	return s.Await("flush and repair are done", func(now Status) bool {
		return (now.FilesNotDurable == 0 || now.Durable == "none") && now.ChunksUnderReplicated+now.ChunksUnavailable == 0
	})
}
