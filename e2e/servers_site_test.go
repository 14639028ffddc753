package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// peer is one of several servers. All that it has to do with the others passes through its cables.
type peer struct {
	keeper
	cables []*testbed.Cable
}

// among prepares a server that keeps its metadata in etcd.
func among(b *testbed.Bed, etcd testbed.Etcd, p place, flags ...string) peer {
	s := peer{keeper: prepareKeeper(b, p, append([]string{"--benefactors", "0", "--offline-after", "10s"}, flags...)...)}
	var urls []string
	for _, member := range etcd {
		s.cables = append(s.cables, b.Cable(member.Addr))
		urls = append(urls, s.cables[len(s.cables)-1].Addr)
	}
	s.cables = append(s.cables, b.Cable(s.Cluster))
	s.AddFlags("--etcd", strings.Join(urls, ","), "--cluster-advertise", s.cables[len(etcd)].Addr)
	return s
}

// twoServers returns the leader first. Its benefactors joined before there was a second.
func twoServers(b *testbed.Bed, etcd testbed.Etcd, benefactors int, flags ...string) (first, second peer, donors []*testbed.Benefactor) {
	p := inFolder(b)
	first, second = among(b, etcd, p, flags...), among(b, etcd, p, flags...)
	first.Server.Start()
	donors = first.Donate(benefactors)
	second.Password = first.Password
	second.Server.Start()
	for _, n := range donors {
		n.Until("it has heard of the second server", func() error {
			if !bytes.Contains(b.ReadFile(filepath.Join(n.Dir, "benefactor.json")), []byte(second.cables[len(etcd)].Addr)) {
				return errors.New("it has not")
			}
			return nil
		})
	}
	return first, second, donors
}

func (s peer) cutOff() (rejoin func()) {
	var plugs []func()
	for _, cable := range s.cables {
		plugs = append(plugs, cable.Unplug())
	}
	return func() {
		for _, plug := range plugs {
			plug()
		}
	}
}

// sees waits until the server is in touch with a leader that has so many servers and benefactors.
func (k keeper) sees(servers, benefactors int) {
	k.Helper()
	k.eventually(fmt.Sprintf("%d servers and %d benefactors", servers, benefactors), func() bool {
		var now api.Status
		text, err := k.StatusJSON()
		return err == nil && json.Unmarshal(text, &now) == nil && len(now.Servers) == servers && now.BenefactorsOnline == benefactors
	})
}

func members(b *testbed.Bed, n int) testbed.Etcd { return b.Etcd(make([]*testbed.Host, n)) }
