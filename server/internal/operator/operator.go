// Package operator answers the JSON API with which operators and the command
// line run a store. It holds no state of its own.
package operator

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/durable/catalogue"
	"github.com/gleaner-grid/gleaner/durable/recall"
	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/protocol/httpstatus"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/registry"
	"github.com/gleaner-grid/gleaner/server/internal/watch"
)

// maxRequest bounds a request's body.
const maxRequest = 1 << 20

// Options are what the API acts on.
type Options struct {
	Metadata  metadata.Admin
	Registry  *registry.Registry
	Auth      *auth.Authenticator
	Token     Token
	MasterKey MasterKey
	// Servers returns the addresses of all servers, which tokens carry too.
	Servers func() []string
	// Backup writes one.
	Backup func(context.Context, io.Writer) error
	// Describe fills in the parts of a status that metadata does not know.
	Describe func(*api.Status)
	Budgets  Budgets
	Recorder *watch.Recorder
	// Journal and Recalls are nil where the durable tier has none.
	Journal *catalogue.Writer
	Recalls *recall.Queue
	// Expel disconnects a benefactor that has been revoked.
	Expel func(context.Context, core.NodeID) error
	Log   zerolog.Logger
}

type operator struct {
	Options
	mux *http.ServeMux
	// backups counts those under way.
	backups atomic.Int32
}

// New returns the API's handler.
func New(options Options) http.Handler {
	o := &operator{Options: options, mux: http.NewServeMux()}
	handle(o, api.GetStatus, func(context.Context, api.Nothing) (api.Status, error) { return o.Status(), nil })
	handle(o, api.GetActivity, func(context.Context, api.Nothing) (api.Activity, error) { return o.Recorder.Activity(), nil })
	handle(o, api.GetUptimes, func(_ context.Context, r api.UptimeRequest) (api.Uptimes, error) {
		return o.Recorder.Uptimes(r.Benefactors), nil
	})
	handle(o, api.ListFiles, o.listFiles)
	handle(o, api.MapFile, o.mapFile)
	handle(o, api.MakeToken, o.makeToken)
	handle(o, api.ListJoinTokens, o.listJoinTokens)
	handle(o, api.CancelJoinTokens, o.cancelJoinTokens)
	handle(o, api.RotateToken, o.rotateToken)
	handle(o, api.PrepareMasterKey, o.prepareMasterKey)
	handle(o, api.RotateMasterKey, o.rotateMasterKey)
	handle(o, api.ListUsers, o.listUsers)
	handle(o, api.AddUser, o.addUser)
	handle(o, api.ChangeUser, o.changeUser)
	handle(o, api.RemoveUser, o.removeUser)
	handle(o, api.ChangeNode, o.changeNode)
	handle(o, api.GetPolicy, o.getPolicy)
	handle(o, api.ListPolicies, o.listPolicies)
	handle(o, api.SetPolicy, o.setPolicy)
	handle(o, api.GetPin, o.getPin)
	handle(o, api.ListPins, o.listPins)
	handle(o, api.SetPin, o.setPin)
	handle(o, api.ListTrash, o.listTrash)
	handle(o, api.RestoreTrash, o.restoreTrash)
	handle(o, api.EmptyTrash, o.emptyTrash)
	handle(o, api.Check, o.check)
	handle(o, api.GetBudgets, o.getBudgets)
	handle(o, api.SetBudgets, o.setBudgets)
	handle(o, api.ListRecalls, o.listRecalls)
	handle(o, api.CancelRecall, o.cancelRecall)
	o.mux.HandleFunc(api.Backup.Method+" "+api.Backup.Path, o.backUp)
	o.mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		refuse(w, fault.New(fault.NotFound, "there is no route %s %.200q; the manual lists them, with their methods", r.Method, r.URL.Path))
	})
	return o.mux
}

func handle[Request, Reply any](o *operator, route api.Route[Request, Reply], serve func(context.Context, Request) (Reply, error)) {
	o.mux.HandleFunc(route.Method+" "+route.Path, func(w http.ResponseWriter, r *http.Request) {
		var request Request
		var reply Reply
		err := o.authorise(r)
		if err == nil && route.Method != http.MethodGet {
			decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest))
			decoder.DisallowUnknownFields()
			if err = decoder.Decode(&request); err != nil {
				err = fault.Wrap(fault.Invalid, err, "the request is not the JSON that this route takes")
			}
		}
		if err == nil {
			reply, err = serve(r.Context(), request)
		}
		if err != nil {
			refuse(w, err)
		} else {
			answer(w, http.StatusOK, reply)
		}
	})
}

func answer[Reply any](w http.ResponseWriter, status int, reply Reply) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(reply) // the caller has gone
}

func refuse(w http.ResponseWriter, err error) {
	answer(w, httpstatus.Of(err, nil), api.Error{Kind: fault.KindOf(err), Message: err.Error()})
}

func (o *operator) authorise(r *http.Request) error {
	secret, _ := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	if secret == "" {
		return fault.New(fault.Unauthenticated, "this needs the operator's secret as a bearer token")
	}
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // the dashboard's calls have none
	_, _, err := o.Auth.Login(r.Context(), peer.Addr().Unmap(), auth.OperatorSecret{Secret: secret})
	return err
}
