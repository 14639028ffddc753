package e2e

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// etcdCost counts requests to etcd. Gleaner reads with Range and writes with Txn.
type etcdCost struct{ reads, writes int }

// requestsSoFar takes etcd's own count.
func requestsSoFar(b *testbed.Bed, member *testbed.EtcdMember) etcdCost {
	reply, err := http.Get("http://" + member.Addr + "/metrics")
	b.Must(err)
	defer reply.Body.Close()
	metrics, err := io.ReadAll(reply.Body)
	b.Must(err)
	count := func(method string) int {
		found := regexp.MustCompile(`grpc_server_started_total\{grpc_method="` + method + `".*\} (\d+)`).FindSubmatch(metrics)
		if found == nil {
			b.Fatalf("etcd does not count %s", method)
		}
		n, err := strconv.Atoi(string(found[1]))
		b.Must(err)
		return n
	}
	return etcdCost{count("Range"), count("Txn")}
}

// leastCost repeats an operation and returns its cheapest run, since the servers' background work is counted too.
func leastCost(b *testbed.Bed, member *testbed.EtcdMember, operation func(run int)) (least etcdCost) {
	for run := range 20 {
		before := requestsSoFar(b, member)
		operation(run)
		after := requestsSoFar(b, member)
		cost := etcdCost{after.reads - before.reads, after.writes - before.writes}
		if run == 0 {
			least = cost
		}
		least = etcdCost{min(least.reads, cost.reads), min(least.writes, cost.writes)}
	}
	return least
}

func TestASmallUploadCostsEtcdLittle(t *testing.T) {
	b := newBed(t)
	etcd := members(b, 1)
	leader := keeper{store: serve(b, "--etcd", etcd.URLs(), "--durable", "none")}
	follower := keeper{store: store{b, leader.Sibling(nil, "--benefactors", "0")}}
	follower.Password = leader.Password
	follower.Server.Start()
	follower.sees(2, 3)
	for name, k := range map[string]keeper{"leader": leader, "follower": follower} {
		c := k.Login()
		send := func(run int) { // the login is checked again before each of these commands
			c.Do("TYPE I", 200)
			c.Do("ALLO 5", 2)
			k.send(c, fmt.Sprint("STOR /", name, run), []byte("small"))
		}
		created, overwritten := leastCost(b, etcd[0], send), leastCost(b, etcd[0], send)
		t.Logf("through the %s a new file costs %+v, and an overwrite %+v", name, created, overwritten)
		k.want(created.reads <= 2 && created.writes == 1, "through the %s a new file costs %+v", name, created)
		// Its first write records that it has begun, so that a resume after a crash cannot mix old and new bytes.
		k.want(overwritten.reads <= 2 && overwritten.writes == 2, "through the %s an overwrite costs %+v", name, overwritten)
	}
}
