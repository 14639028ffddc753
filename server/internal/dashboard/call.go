package dashboard

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

// call asks the API within this process, as the operator.
func call[Request, Reply any](ctx context.Context, d *dashboard, route api.Route[Request, Reply], request Request) (reply Reply, err error) {
	text, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	r, err := http.NewRequestWithContext(ctx, route.Method, route.Path, bytes.NewReader(text))
	if err != nil {
		return reply, err
	}
	r.Header.Set("Authorization", "Bearer "+d.Auth.OperatorSecret())
	got := answer{header: http.Header{}, status: http.StatusOK}
	d.API.ServeHTTP(&got, r)
	if got.status == http.StatusOK {
		err = json.Unmarshal(got.Bytes(), &reply)
		return reply, err
	}
	var refusal api.Error
	if err := json.Unmarshal(got.Bytes(), &refusal); err != nil {
		return reply, fault.Wrap(fault.Internal, err, "%s answered with status %d", route.Path, got.status)
	}
	return reply, fault.New(refusal.Kind, "%s", refusal.Message)
}

// answer is an http.ResponseWriter in memory.
type answer struct {
	bytes.Buffer
	header http.Header
	status int
}

func (a *answer) Header() http.Header    { return a.header }
func (a *answer) WriteHeader(status int) { a.status = status }
