package e2e

import (
	"bytes"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// tapScript copies the frames of a test host's link to a file. Once a second
// file exists, it takes what is still queued and ends.
const tapScript = `
import os, select, socket, sys
ALL_PROTOCOLS, SO_RCVBUFFORCE = 3, 33
tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ALL_PROTOCOLS))
tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
tap.bind(("eth0", ALL_PROTOCOLS))
print("tap ready", flush=True)
with open(sys.argv[1], "wb") as out:
    while True:
        ending = os.path.exists(sys.argv[2])
        if select.select([tap], [], [], 0.05)[0]:
            out.write(tap.recv(1 << 17))
        elif ending:
            break
`

const telltale = "words that no one on the LAN may read. "

// tappedStore has its server on one host of a LAN, and each of three benefactors on another.
type tappedStore struct {
	keeper
	hosts  []*testbed.Host
	donors []*testbed.Benefactor
	front  *testbed.Host
	local  string
}

func newTappedStore(b *testbed.Bed, donorProgram string, flags ...string) tappedStore {
	lan := b.LAN()
	s := tappedStore{front: lan.Host(0), hosts: lan.Hosts(3, 0), local: b.Path("telltale")}
	b.WriteFile(s.local, strings.NewReader(strings.Repeat(telltale, int(keptSize)/len(telltale))))
	tier := inFolder(b)
	flags = append([]string{"--benefactors", "0", "--replicas", "2", "--chunk-size", "256KiB", "--bundle-wait", "1s", "--durable", tier.url, "--clear-passwords"}, flags...)
	s.keeper = keeper{store{b, b.Serve(testbed.Serve{Program: gleaner.Path(b), Host: s.front, Flags: flags})}, tier}
	s.Program = donorProgram // which is the clients' too
	s.donors = s.DonateOn(s.hosts)
	return s
}

func (s tappedStore) run(args ...string) { s.Bed.Start(s.Admin(args...)).Succeed() }

// wantClear watches the benefactors' links during work, which must move the file.
func (s tappedStore) wantClear(want bool, what string, work func()) {
	s.Helper()
	stop, taps := s.Path("stop"), map[string]*testbed.Process{}
	for _, host := range s.hosts {
		file := s.Path("frames")
		taps[file] = s.Bed.Start(testbed.Command{Args: []string{systemPython, "-c", tapScript, file, stop}, Host: host})
		taps[file].Printed("(ready)")
	}
	work()
	s.WriteFile(stop, strings.NewReader(""))
	var frames []byte
	for file, tap := range taps {
		tap.Succeed()
		frames = append(frames, s.ReadFile(file)...)
	}
	s.want(len(frames) > int(s.Size(s.local)), "%s: only %d bytes were seen", what, len(frames))
	s.want(bytes.Contains(frames, []byte(telltale)) == want, "%s: in clear is %t", what, !want)
}

func (s tappedStore) moveInTheBackground() {
	s.wantClear(false, "a private upload and its flush", func() {
		s.run("cp", "--private", s.local, "gleaner:/f")
		s.settle()
	})
	s.wantClear(false, "repair", func() {
		s.run("policy", "set", "/", "--replicas", "3")
		s.awaitReplicas(3*keptChunks, s.donors...)
	})
	s.wantClear(false, "coding", func() {
		s.run("policy", "set", "/", "--erasure", "2+1")
		s.awaitReplicas(keptChunks/2*3, s.donors...)
	})
	s.wantClear(false, "restore", func() {
		for _, path := range replicasOn(s.donors...) {
			s.WriteFile(path, strings.NewReader("rotten"))
		}
		s.run("cp", "--private", "gleaner:/f", s.Path("back"))
		s.want(s.status().DurableReadBytes > 0, "nothing was restored")
	})
}

func (s tappedStore) transfer(inClear bool) {
	// It must outlast its first requests, which hear the offers.
	long := s.Path("long")
	s.WriteFile(long, bytes.NewReader(bytes.Repeat(s.ReadFile(s.local), 12)))
	s.wantClear(inClear, "cp", func() { s.run("cp", long, "gleaner:/g") })
	s.wantClear(inClear, "a relayed download", func() {
		back := s.Path("back")
		s.Bed.Start(testbed.Command{Args: []string{"curl", "-sS", "-o", back, s.URL("/g")}, Host: s.front}).Succeed()
		s.Same(long, back)
	})
}

func TestChunksThatLeaveAMachineUseTLS(t *testing.T) {
	b := testbed.New(t)
	s := newTappedStore(b, gleaner.Path(b))
	s.transfer(false)
}

func TestOnATrustedLANOnlyClientsChunksGoInClear(t *testing.T) {
	b := testbed.New(t)
	s := newTappedStore(b, gleaner.Path(b), "--clear-chunks")
	s.moveInTheBackground()
	s.transfer(true)
}

func TestReleasedBenefactorsAndClientsUseTLS(t *testing.T) {
	b := testbed.New(t)
	for _, release := range b.Releases()[:1] { // the first knows no offers
		s := newTappedStore(b, release.Program(b), "--clear-chunks")
		s.moveInTheBackground()
		s.transfer(false)
	}
}
