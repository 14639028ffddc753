package e2e

import (
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestBadCommandsHarmNothing(t *testing.T) {
	s, old := serveOld(t)
	c := s.Login()
	c.Do("FROB", 5)
	c.Do("CWD ../..", 5)
	c.Do("SIZE /../../etc/passwd", 5)
	c.Do("DELE /../f", 5)
	c.Do("NOOP", 200)
	c.Do("DELE /f"+strings.Repeat(" ", 2<<20), 500)
	s.fetchBothWays("/f", old)
}

func TestAWrongTokenIsRefused(t *testing.T) {
	b := newBed(t)
	s := serve(b, "--benefactors", "0")
	stale := s.Token()

	// Another store now answers at the token's address.
	s.Kill()
	s.Dir, s.Password = b.Path("other"), ""
	s.Server.Start()

	for _, token := range []string{stale, "nonsense"} {
		got := b.Try(s.Program, "donate", b.Folder("benefactor"), "--join", token, "--space", "1GiB", "--listen", "127.0.0.1:0")
		if got.Code != 1 && got.Code != 2 || !strings.Contains(got.Stderr, "token") {
			t.Errorf("got exit status %d and %q", got.Code, got.Stderr)
		}
	}
	if now := s.Status(); now.BenefactorsOnline+now.BenefactorsOffline != 0 {
		t.Errorf("one of them joined: %+v", now)
	}
}

func TestAPortInUseIsNamed(t *testing.T) {
	b := newBed(t)
	s := b.Prepare(testbed.Serve{Program: gleaner.Path(b)})
	for _, addr := range []string{s.FTP, s.HTTP, s.Cluster} {
		squatter, err := net.Listen("tcp", addr)
		b.Must(err)
		got := b.Start(s.Command()).Wait()
		b.Must(squatter.Close())
		wantFailure(b, got, 1, addr)
		wantFailure(b, got, 1, "in use")
	}
	// The failed starts have not used up the one showing of the password.
	s.Start()
	s.Login()
}

func TestASecondServerOnOneFolderIsRefused(t *testing.T) {
	s, old := serveOld(t)
	second := s.Prepare(testbed.Serve{Program: s.Program})
	second.Dir = s.Dir
	wantFailure(s.Bed, s.Bed.Start(second.Command()).Wait(), 1, "another", "already")
	if files := s.Status().Files; files != 1 {
		t.Errorf("the first server reports %d files", files)
	}
	s.fetchBothWays("/f", old)
}

func TestASecondBenefactorOnOneFolderIsRefused(t *testing.T) {
	s, benefactors := serveDonated(newBed(t), 1)
	wantFailure(s.Bed, s.Try(s.Program, "donate", benefactors[0].Dir), 1, "another", "already")
	s.AwaitOnline(1)
}

func TestABucketThatCannotBeUsedStopsTheFirstStart(t *testing.T) {
	b := newBed(t)
	running, dead := b.S3().Addr, b.Addr()
	for durable, phrases := range map[string][]string{
		testbed.S3URL(dead):                      {dead, testbed.S3Bucket, "cannot be reached"},
		"s3://absent?endpoint=http://" + running: {running, "absent", "create the bucket"},
	} {
		s := b.Prepare(testbed.Serve{Program: gleaner.Path(b), Flags: []string{"--durable", durable}})
		got := b.Start(s.Command()).Wait()
		for _, phrase := range phrases {
			wantFailure(b, got, 1, phrase)
		}
		if strings.Contains(got.Stdout+got.Stderr, testbed.S3Secret) {
			t.Errorf("the output holds the secret key: %s", got.Stderr)
		}
	}
}

func TestAWrongCallExitsWith2(t *testing.T) {
	b := newBed(t)
	serveCall := b.Prepare(testbed.Serve{Program: gleaner.Path(b)}).Command().Args
	wantFailure(b, b.Try(gleaner.Path(b), "frobnicate"), 2, "frobnicate")
	for flag, value := range map[string]string{"frobnicate": "1", "replicas": "0", "grace": "soon", "anonymous": "all"} {
		wantFailure(b, b.Try(slices.Concat(serveCall, []string{"--" + flag, value})...), 2, flag)
	}
}
