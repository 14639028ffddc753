package operator

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

const testSecret = "the operator's secret"

// rig is the API over real metadata, which has /data, /data/file and a deleted /data/old.
type rig struct {
	Options
	t *testing.T
}

type noBudgets struct{ Budgets }

func (noBudgets) InForce() core.Budgets { return core.Budgets{} }

func newRig(t *testing.T) *rig {
	t.Parallel()
	r, ctx, alice := &rig{t: t}, t.Context(), core.User{Name: "alice"}
	store, err := bolt.Open(filepath.Join(t.TempDir(), "metadata.db"))
	r.must(err)
	t.Cleanup(func() { r.must(store.Close()) })
	records, err := registry.Open(ctx, store, nil)
	r.must(err)
	names, err := namespace.Open(ctx, store, namespace.Options{})
	r.must(err)
	r.must(names.Mkdir(ctx, alice, "/data"))
	for i, p := range []core.Path{"/data/file", "/data/old"} {
		empty := namespace.Stored{Version: core.Version{ID: records.Era().Version(uint64(100 + i))}, Keeping: namespace.Keeping{Replicas: 2}}
		r.must(names.Commit(ctx, namespace.Write{Who: alice, Path: p, Version: empty}))
	}
	r.must(names.Remove(ctx, alice, "/data/old"))
	service, err := metadata.Open(ctx, metadata.Options{Store: store, Registry: records, Replicas: 2, StripeWidth: 3, Grace: time.Hour})
	r.must(err)
	r.Options = Options{
		Metadata: service.Admin(), Registry: records, Budgets: noBudgets{}, Describe: func(*api.Status) {},
		Auth: &auth.Authenticator{OperatorSecret: func() string { return testSecret }, Operator: namespace.Operator()},
	}
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) send(method, path, secret, body string) *httptest.ResponseRecorder {
	request, reply := httptest.NewRequestWithContext(r.t.Context(), method, path, strings.NewReader(body)), httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer "+secret)
	New(r.Options).ServeHTTP(reply, request)
	return reply
}

// call makes a request that must succeed.
func call[Request, Reply any](r *rig, route api.Route[Request, Reply], request Request) (reply Reply) {
	r.t.Helper()
	body, err := json.Marshal(request)
	r.must(err)
	answer := r.send(route.Method, route.Path, testSecret, string(body))
	if answer.Code != http.StatusOK {
		r.t.Fatalf("%s got %d %s", route.Path, answer.Code, answer.Body)
	}
	r.must(json.Unmarshal(answer.Body.Bytes(), &reply))
	return reply
}

func TestOnlyTheOperatorIsAnswered(t *testing.T) {
	r := newRig(t)
	for _, secret := range []string{"", "wrong"} {
		for _, path := range []string{api.GetStatus.Path, api.Backup.Path} {
			if got := r.send("GET", path, secret, ""); got.Code != http.StatusUnauthorized {
				t.Errorf("%s with the secret %q got %d", path, secret, got.Code)
			}
		}
	}
}

func TestARefusalSaysWhy(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct {
		path, body string
		status     int
		phrase     string
	}{
		{"/nowhere", `{}`, 404, "no route"},
		{api.AddUser.Path, `{"nmae":"bob"}`, 400, "not the JSON"},
		{api.AddUser.Path, `{"name":"` + strings.Repeat("x", maxRequest) + `"}`, 400, "not the JSON"},
		{api.AddUser.Path, `{"name":"root"}`, 400, "reserved"},
		{api.RemoveUser.Path, `{"name":"bob"}`, 404, "no user"},
		{api.SetPolicy.Path, `{"path":"/none","replicas":1}`, 404, "no such directory"},
		{api.SetPolicy.Path, `{"path":"/data/file","replicas":1}`, 400, "on a directory"},
		{api.SetPolicy.Path, `{"path":"/data","write":"pessimistic"}`, 503, "need a durable tier"},
		{api.RestoreTrash.Path, `{"item":"/data/file"}`, 404, "nothing in the trash"},
		{api.RestoreTrash.Path, `{"item":"/data/old","to":"/data/file"}`, 409, "--to"},
		{api.EmptyTrash.Path, `{"older_than_seconds":-1}`, 400, "an age"},
		{api.ChangeNode.Path, `{"node":"desk","action":"drain"}`, 404, "no benefactor"},
		{api.SetBudgets.Path, `{"repair":1}`, 400, "at least"},
		{api.CancelJoinTokens.Path, `{}`, 400, "name one"},
		{api.MapFile.Path, `{"path":"/data"}`, 400, "only a file"},
	} {
		if got := r.send("POST", c.path, testSecret, c.body); got.Code != c.status || !strings.Contains(got.Body.String(), c.phrase) {
			t.Errorf("%s %.60s got %d %s", c.path, c.body, got.Code, got.Body)
		}
	}
}

func TestUsersAreAddedChangedAndRemoved(t *testing.T) {
	r := newRig(t)
	call(r, api.AddUser, api.UserChange{Name: "bob", Admin: new(true)})
	call(r, api.ChangeUser, api.UserChange{Name: "bob", ReadOnly: new(true)})
	call(r, api.ChangeUser, api.UserChange{Name: "carol", Quota: new(core.GiB)}) // a grid user has no account
	users := call(r, api.ListUsers, api.Nothing{})
	if len(users) != 2 || !users[0].Admin || !users[0].ReadOnly || users[1].Quota != core.GiB {
		t.Fatalf("the users are %+v", users)
	}
	call(r, api.RemoveUser, api.UserChange{Name: "bob"})
	if users := call(r, api.ListUsers, api.Nothing{}); len(users) != 1 {
		t.Fatalf("after the removal the users are %+v", users)
	}
}

func TestAPolicyHoldsBelowItsDirectoryAndClearingItKeepsThePin(t *testing.T) {
	r := newRig(t)
	call(r, api.SetPolicy, api.PolicyChange{Path: "/data", Replicas: new(3)})
	if pin := call(r, api.SetPin, api.PinChange{Path: "/data", Pinned: true}); !pin.Pinned || pin.Files != 1 {
		t.Fatalf("the pin is %+v", pin)
	}
	if p := call(r, api.GetPolicy, api.PathRequest{Path: "/data/file"}); p.InForce.Replicas != 3 || p.Set.Replicas != 0 {
		t.Fatalf("the file's policy is %+v", p)
	}
	if p := call(r, api.SetPolicy, api.PolicyChange{Path: "/data", Clear: true}); p.InForce.Replicas != 2 || !p.InForce.Pinned {
		t.Fatalf("the cleared policy is %+v", p)
	}
}

func TestAFileIsRestoredFromTheTrash(t *testing.T) {
	r := newRig(t)
	if trash := call(r, api.ListTrash, api.PathRequest{Path: "/data"}).Items; len(trash) != 1 || trash[0].Path != "/data/old" {
		t.Fatalf("the trash holds %+v", trash)
	}
	call(r, api.RestoreTrash, api.RestoreRequest{Item: "/data/old", To: "/data/back"})
	if files := call(r, api.ListFiles, api.ListRequest{Path: "/data"}).Entries; len(files) != 2 || files[0].Name != "back" || files[0].Owner != "alice" {
		t.Fatalf("the directory holds %+v", files)
	}
}

func TestTheTrashIsNotEmptiedWhileDeletionIsFrozen(t *testing.T) {
	r := newRig(t)
	r.Metadata.JournalSource().Witness("the journal", core.Mark{Era: core.NewEra()})
	if s := call(r, api.GetStatus, api.Nothing{}); !s.Frozen || s.Health != api.Critical || !strings.Contains(s.Attention[0].Problem, "frozen") {
		t.Fatalf("the status is %+v", s)
	}
	if got := r.send("POST", api.EmptyTrash.Path, testSecret, `{}`); got.Code != http.StatusConflict {
		t.Fatalf("got %d %s", got.Code, got.Body)
	}
	r.must(r.Metadata.Thaw(t.Context()))
	if emptied := call(r, api.EmptyTrash, api.EmptyRequest{}); emptied.Count != 1 {
		t.Fatalf("%d files were dropped", emptied.Count)
	}
}

func TestAnAmbiguousBenefactorIsNamedByItsID(t *testing.T) {
	r := newRig(t)
	for _, id := range []core.NodeID{{7}, {8}} {
		r.must(r.Registry.PutNode(t.Context(), registry.Node{ID: id, Name: "desk"}))
	}
	id := core.NodeID{8}
	if got := r.send("POST", api.ChangeNode.Path, testSecret, `{"node":"desk","action":"drain"}`); got.Code != 400 || !strings.Contains(got.Body.String(), id.String()) {
		t.Fatalf("got %d %s", got.Code, got.Body)
	}
	call(r, api.ChangeNode, api.NodeChange{Node: id.String(), Action: api.Drain})
	if node, err := r.Registry.Node(t.Context(), id); err != nil || !node.Draining {
		t.Fatalf("the record is %+v, %v", node, err)
	}
}

func TestABackupThatBreaksOffDoesNotLookWhole(t *testing.T) {
	r := newRig(t)
	r.Backup = func(_ context.Context, w io.Writer) error {
		_, _ = w.Write(bytes.Repeat([]byte("x"), 1<<16))
		return fault.New(fault.Unavailable, "the disk failed")
	}
	server := httptest.NewServer(New(r.Options))
	defer server.Close()
	request, err := http.NewRequestWithContext(t.Context(), "GET", server.URL+api.Backup.Path, nil)
	r.must(err)
	request.Header.Set("Authorization", "Bearer "+testSecret)
	reply, err := server.Client().Do(request)
	r.must(err)
	defer reply.Body.Close()
	if body, err := io.ReadAll(reply.Body); err == nil {
		t.Fatalf("%d bytes were read with no error", len(body))
	}
}
