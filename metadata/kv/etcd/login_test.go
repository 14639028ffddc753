package etcd

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// asUser connects as the user of the manual, who may only read and write under the prefix.
func asUser(b *testbed.Bed, member *testbed.EtcdMember) *Cluster {
	c, err := Connect(b.Context(), Options{Endpoints: []string{"http://" + member.Addr}, Prefix: "/gleaner/", User: testbed.EtcdUser, Password: testbed.EtcdPassword})
	b.Must(err)
	b.Cleanup(c.Close)
	return c
}

// counted returns a counter from etcd's own metrics.
func counted(b *testbed.Bed, member *testbed.EtcdMember, pattern string) int {
	reply, err := http.Get("http://" + member.Addr + "/metrics")
	b.Must(err)
	defer reply.Body.Close()
	metrics, err := io.ReadAll(reply.Body)
	b.Must(err)
	match := regexp.MustCompile(`(?m)^` + pattern + ` (\d+)$`).FindSubmatch(metrics)
	if match == nil {
		b.Fatalf("etcd has no metric %s", pattern)
	}
	n, err := strconv.Atoi(string(match[1]))
	b.Must(err)
	return n
}

func TestOneLoginServesManyRenewals(t *testing.T) {
	t.Parallel()
	b := testbed.New(t)
	member := b.Etcd(make([]*testbed.Host, 1))[0]
	member.RequireLogin()
	term := lead(b, asUser(b, member))
	renewals := func(more int) {
		want := counted(b, member, "etcd_debugging_lease_renewed_total") + more
		b.Until("the lease is renewed", func() error {
			if b.Must(term.Context().Err()); counted(b, member, "etcd_debugging_lease_renewed_total") < want {
				return fmt.Errorf("fewer than %d times", more)
			}
			return nil
		})
	}
	logins := func() int {
		return counted(b, member, `grpc_server_started_total\{grpc_method="Authenticate",.*\}`)
	}
	renewals(1)
	before := logins()
	renewals(10)
	// On a busy machine a renewal may time out, which costs a login.
	if made := logins() - before; made > 2 {
		t.Errorf("10 renewals took %d logins", made)
	}

	// A new password hash cancels the user's tokens.
	root, err := clientv3.New(clientv3.Config{Endpoints: []string{member.Addr}, Username: "root", Password: testbed.EtcdPassword})
	b.Must(err)
	defer root.Close()
	_, err = root.UserChangePassword(t.Context(), testbed.EtcdUser, testbed.EtcdPassword)
	b.Must(err)
	renewals(3)
	b.Must(write(t.Context(), term, map[string][]byte{"a": {1}}))

	_, err = root.Revoke(t.Context(), term.lease)
	b.Must(err)
	b.Until("the term has ended with its lease", func() error {
		if term.Context().Err() == nil {
			return io.ErrNoProgress
		}
		return nil
	})
}
