package e2e

import (
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestASecondServerIsAWholeFrontEnd(t *testing.T) {
	g := newGrid(t)
	first, second, _ := twoServers(g.Bed, members(g.Bed, 1), 3, "--grid-security", g.pki.Dir)
	g.store = second.store
	file, bypassed := g.File(1, 2*someSize), g.bypassed()
	g.copy("file://"+file, g.GridURL("/f"), "-stripe", "-p", "2")
	g.holds(g.GridURL("/f"), file, "-p", "4", "-dcpriv")
	g.copy(g.GridURL("/f"), first.GridURL("/copy"), "-stripe", "-p", "2", "-verify-checksum")
	g.holds(first.GridURL("/copy"), file, "-dp")
	g.Await("the transfers have been told of", func(testbed.Status) bool { return second.status().DownloadBytes >= 6*someSize })
	bypassed()
	tree := g.mixedTree()
	g.copy("file://"+tree+"/", g.GridURL("/tree/"), "-r", "-cd", "-fast")
	g.holdsTree(first.GridURL("/tree/"), tree, "-fast", "-p", "2", "-pp")

	second.folderWith("/secret", "--encrypt")
	secret := second.write("/secret/\xff", 2)
	second.send(second.Login(), "APPE /secret/\xff", []byte("more"))
	c := second.Login()
	c.Do("SITE CHMOD 0 /secret/\xff", 200)
	c.Do("MFMT 20200102030405 /secret/\xff", 213)
	facts := first.Login().Do("MLST /secret/\xff", 250)
	second.want(strings.Contains(facts, "UNIX.mode=0000;") && strings.Contains(facts, "20200102030405") && !strings.Contains(facts, "Unique=0;"), "MLST gave %s", facts)
	c.Do("SCKS ADLER32 1", 200)
	code, _ := upload(c, "STOR /wrong", secret)
	second.want(code == 550, "a wrong checksum got %d", code)
	g.Await("relayed bytes are counted", func(now testbed.Status) bool { return now.RelayedBytes >= keptSize })
	second.want(strings.Contains(second.get("/login"), "<form") && strings.Contains(second.get("/metrics"), "gleaner_leader 0"), "its pages are not a follower's")
	token, err := identity.ParseToken(second.Token())
	second.want(err == nil && len(token.Addrs) == 2, "the token is %v, %v", token, err)

	// A leader that is asked to stop lets the other's upload finish, and hands over.
	c = second.Login()
	data := c.Passive()
	c.Do("STOR /slow", 1)
	second.eventually("the upload shows", func() bool { return strings.Contains(first.get("/metrics"), `running{direction="upload"} 1`) })
	g.Run("sh", "-c", fmt.Sprint("kill ", first.PID()))
	time.Sleep(cleanUpTime)
	late := second.Login()
	lateData := late.Passive()
	late.Do("STOR /late", 1)
	sent := synthetic(3, someSize)
	_, err = data.Write(sent)
	g.Must(errors.Join(err, data.Close()))
	c.Expect(226)
	first.Succeed()
	second.sees(1, 3)
	_, _ = lateData.Write(sent) // the reply tells of the failure
	_ = lateData.Close()
	late.Expect(4)
	second.reads("/slow", sent)
	second.reads("/secret/\xff", append(secret, "more"...))
}

func TestServersWithOnlyTheEtcdFlag(t *testing.T) {
	b := newBed(t)
	first := keeper{store: serve(b, "--etcd", members(b, 1).URLs(), "--etcd-quota", "64KiB")}
	second := keeper{store: store{b, first.Sibling(nil)}}
	second.Server.Start()
	second.sees(2, 6)
	wantFailure(b, b.Try(first.Sibling(nil, "--benefactors", "0", "--durable", "none").Command().Args...), 1, "the same --durable")
	odd := first.Sibling(nil, "--benefactors", "0", "--trash", "1s")
	odd.Start()
	first.eventually("it warns", func() bool { return first.warns("other settings than the leader: trash.") })
	odd.Kill()
	content := second.write("/f", 1)
	first.AwaitQuiet()
	asUser := func() string {
		return b.Start(testbed.Command{
			Args: []string{first.Program, "cp", "gleaner:/f", "-", "--server", first.Cluster, "--user", "gleaner"}, Env: []string{"GLEANER_PASSWORD=" + first.Password},
		}).Succeed().Stdout
	}
	asUser()
	first.Kill()
	second.want(asUser() == string(content), "cp did not find the other server")
	second.sees(1, 3)
	second.reads("/f", content)

	c, made := second.Login(), 0
	for code := 257; code == 257; made++ {
		c.Send(fmt.Sprint("MKD /", made))
		code, _ = c.Reply()
		second.want(code == 257 || code == 452, "MKD got %d", code)
	}
	// The journal's notes count too, until it has been written.
	now := second.status()
	second.want(made > 50 && now.MetadataLimit == 32*core.KiB && now.MetadataBytes > 16*core.KiB, "it was full after %d directories, with %d bytes", made, now.MetadataBytes)
	for i := range made - 1 {
		c.Do(fmt.Sprint("RMD /", i), 250)
	}
	second.eventually("there is room again", func() bool { code, _ := upload(c, "STOR /g", content); return code == 226 })
}

func TestMigrateBackUpAndRestore(t *testing.T) {
	b := newBed(t)
	etcd := members(b, 1)
	k, _ := keepOn(b, inFolder(b), 2)
	k.folderWith("/secret", "--encrypt")
	content := k.write("/secret/f", 1)
	migrate := func(to string) testbed.Result { return k.try("migrate", "--to", to, "--etcd", etcd.URLs()) }
	refused := func(s *testbed.Server, why string, flags ...string) {
		t.Helper()
		wantFailure(b, b.Try(append(s.Command().Args, flags...)...), 1, why)
	}
	wantFailure(b, migrate("etcd"), 1, "already running")
	k.settle()
	k.Stop()
	refused(k.Server, "gleaner migrate", "--etcd", etcd.URLs())
	wantFailure(b, k.try("migrate", "--to", "etcd", "--etcd", etcd.URLs(), "--etcd-quota", "1KiB"), 2, "too little")
	k.want(strings.Contains(migrate("etcd").Stdout, "verified"), "it did not move")
	refused(k.Server, "is in etcd")
	refused(k.Server, "--etcd-prefix", "--etcd", etcd.URLs(), "--etcd-prefix", "mistyped")

	// A new folder needs nothing of the old one's, not even the master key.
	fresh := keeper{store{b, k.Sibling(nil, "--etcd", etcd.URLs())}, k.place}
	fresh.Cluster = k.Cluster
	refused(fresh.Server, "--etcd-prefix", "--etcd-prefix", "mistyped")
	fresh.Server.Start()
	fresh.sees(1, 2)
	fresh.reads("/secret/f", content)
	later := fresh.write("/later", 2)
	wantFailure(b, migrate("embedded"), 1, "stop all servers")
	fresh.Stop()
	k.want(migrate("embedded").Code == 0, "it did not move back")
	refused(fresh.Server, "moved out of etcd")
	k.Server.Start()
	k.AwaitOnline(2)
	k.reads("/later", later)

	k.settle()
	backup := b.Path("backup")
	k.do("backup", backup)
	info, err := os.Stat(backup)
	k.want(err == nil && info.Mode() == 0o600, "the backup is %v, %v", info, err)
	k.Kill()
	restored := keeper{store{b, k.Sibling(nil)}, k.place}
	restored.Cluster = k.Cluster
	damaged := k.copyOf(backup)
	k.flipBit(damaged)
	wantFailure(b, restored.try("restore", damaged), 1, "damaged")
	restored.do("restore", backup)
	restored.Server.Start()
	restored.AwaitOnline(2)
	restored.reads("/secret/f", content)
	restored.want(!restored.status().Frozen, "a current backup froze deletion")
}

func TestEtcdWithTLSAndALogin(t *testing.T) {
	b := newBed(t)
	file := func(name string) string { return filepath.Join(b.Home(), name) }
	b.Run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/O=synthetic", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "key", "-out", "cert")
	addr := b.Etcd(make([]*testbed.Host, 1), "--cert-file", file("cert"), "--key-file", file("key"), "--trusted-ca-file", file("cert"), "--client-cert-auth", "--auth-token-ttl", "2")[0].Addr
	control := func(args ...string) testbed.Result {
		return b.Try(append([]string{"etcdctl", "--endpoints", "https://" + addr, "--cacert", "cert", "--cert", "cert", "--key", "key"}, args...)...)
	}
	for _, line := range []string{
		"user add root:root-word", "user grant-role root root", "user add gleaner:hidden-word", "role add gleaner",
		"role grant-permission gleaner --prefix readwrite /gleaner/", "user grant-role gleaner gleaner", "auth enable",
	} {
		if got := control(strings.Fields(line)...); got.Code != 0 {
			t.Fatalf("%s: %+v", line, got)
		}
	}
	b.WriteFile(file("password"), strings.NewReader("\ufeffhidden-word\r\n"))
	b.WriteFile(file("wrong"), strings.NewReader("other-word\n"))
	k := prepareKeeper(b, noPlace(), "--etcd", "https://"+addr, "--etcd-cert", "cert", "--etcd-key", "key", "--log-level", "debug")
	untrusting := b.Start(k.Sibling(nil).Command())
	k.AddFlags("--etcd-ca", "cert", "--etcd-user", "gleaner", "--etcd-password-file", "password")
	wantFailure(b, b.Try(k.Sibling(nil, "--etcd-password-file", "wrong").Command().Args...), 1, "etcd refuses")
	wantFailure(b, b.Try(k.Sibling(nil, "--etcd-prefix", "/other").Command().Args...), 1, "etcd refuses")
	k.Server.Start()
	content := k.write("/f", 1)
	wantFailure(b, untrusting.Wait(), 1, "unknown authority")
	k.reads("/f", content)
	k.want(!strings.Contains(k.Stderr(), "hidden-word"), "the password is in the log")
}

func TestCertificatesRenewThemselves(t *testing.T) {
	b := newBed(t)
	k, donors := keepOn(b, noPlace(), 2, "--certificate-life", "8s", "--chunk-tls")
	content := k.write("/f", 1)
	expiry := func(n *testbed.Benefactor) time.Time {
		var state struct{ Credential identity.Credential }
		b.Must(json.Unmarshal(b.ReadFile(filepath.Join(n.Dir, "benefactor.json")), &state))
		cert, err := x509.ParseCertificate(state.Credential.Cert)
		b.Must(err)
		return cert.NotAfter
	}
	donors[1].Kill()
	last := expiry(donors[1])
	k.eventually("all of the first certificates have expired", func() bool { return time.Since(last) > time.Second })
	k.want(expiry(donors[0]).After(last) && k.cp("gleaner:/f", "-") == string(content), "a benefactor that stayed on does not serve")
	donors[1].Restart()
	k.AwaitOnline(2)
	donors[0].Kill()
	k.want(k.cp("gleaner:/f", "-") == string(content), "one that was off does not serve")
}
