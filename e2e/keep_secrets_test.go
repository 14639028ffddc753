package e2e

import (
	"bytes"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// record forwards TLS connections from outside to the benefactor in dir, and appends
// what flows in to a file. It decrypts that with the benefactor's own key.
func record(b *testbed.Bed, dir, outside, inside string) (path string) {
	path = b.Path("traffic")
	file, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	b.Must(err)
	var state struct{ Credential identity.Credential }
	b.Must(json.Unmarshal(b.ReadFile(filepath.Join(dir, "benefactor.json")), &state))
	asBenefactor, err := state.Credential.ServerTLS()
	b.Must(err)
	asClient, err := state.Credential.ClientTLS()
	b.Must(err)
	asClient.ServerName = identity.NodeName(state.Credential.Node)
	listener, err := tls.Listen("tcp", outside, asBenefactor)
	b.Must(err)
	var running sync.WaitGroup
	running.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := tls.Dial("tcp", inside, asClient)
			if err != nil {
				_ = near.Close()
				continue
			}
			running.Go(func() { _, _ = io.Copy(far, io.TeeReader(near, file)); _ = far.Close() })
			running.Go(func() { _, _ = io.Copy(near, far); _ = near.Close() })
		}
	})
	b.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
		_ = file.Close()
	})
	return path
}

// A benefactor with no S3 key and no proxy in its environment takes a restore
// from S3 and sends it on an authenticated channel, and is given neither.
func TestKeepABenefactorHoldsNoSecrets(t *testing.T) {
	g := newGrid(t)
	bucket, _ := inBucket(g.Bed)
	k, first := keepOn(g.Bed, bucket, 1, "--grid-security", g.pki.Dir)
	g.store = k.store
	file := g.stored("/f", keptSize)
	k.settle()
	first[0].Wipe()
	k.AwaitOnline(0)

	dir, outside, inside := g.Folder("benefactor"), g.Addr(), g.Addr()
	benefactor := g.Bed.Start(testbed.Command{
		Args: []string{k.Program, "donate", dir, "--join", k.Token(), "--space", "1GiB", "--listen", inside, "--advertise", outside, "--log-level", "trace"},
		Env:  []string{"AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY="},
	})
	k.AwaitOnline(1)
	traffic := record(g.Bed, dir, outside, inside)
	bypassed := g.bypassed()
	g.holds(g.GridURL("/f"), file, "-p", "2", "-dcsafe")
	bypassed()
	benefactor.Stop()

	seen := map[string][]byte{"traffic": g.ReadFile(traffic), "log": []byte(benefactor.Stderr())}
	k.want(bytes.Contains(seen["traffic"], g.ReadFile(file)[:64]), "the restore was not recorded")
	for _, name := range g.Files(dir) {
		seen[name] = g.ReadFile(filepath.Join(dir, name))
	}
	secrets := []string{testbed.S3Secret, "AWS4-HMAC", "X-Amz-", k.Password}
	for block, rest := pem.Decode(g.ReadFile(g.proxy)); block != nil; block, rest = pem.Decode(rest) {
		if strings.Contains(block.Type, "PRIVATE KEY") {
			secrets = append(secrets, string(block.Bytes), base64.StdEncoding.EncodeToString(block.Bytes)[64:128])
		}
	}
	k.want(len(secrets) == 6, "the proxy has no key")
	for where, content := range seen {
		for i, secret := range secrets {
			k.want(!bytes.Contains(content, []byte(secret)), "the benefactor's %s holds secret %d", where, i)
		}
	}
}
