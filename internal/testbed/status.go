package testbed

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

// statusInterval spaces out polls.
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

// StatusJSON is what `gleaner status --json` prints. On loopback it asks the
// JSON API, since tests poll, and starting a process each time is slow.
func (s *Server) StatusJSON() ([]byte, error) {
	if s.host != nil {
		return []byte(s.bed.Start(s.Admin("status", "--json")).Succeed().Stdout), nil
	}
	running, err := api.ReadRunning(s.Dir)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(s.bed.Context(), http.MethodGet, "http://"+running.HTTP+"/api/v1/status", http.NoBody)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+running.Secret)
	reply, err := (&http.Client{Timeout: Patience, Transport: &http.Transport{DisableKeepAlives: true}}).Do(request)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	if err == nil && reply.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", reply.Status, text)
	}
	return text, err
}

// Status asks the server for its status. A missing field ends the test, since
// it would pass for a zero.
func (s *Server) Status() Status {
	s.bed.Helper()
	output, err := s.StatusJSON()
	s.bed.Must(err)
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
		status = s.Status()
		if done(status) {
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
