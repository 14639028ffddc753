package server

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/move"
)

// secretPrefix and a file's name is the key of a secret that travels with the
// metadata: in etcd, where all servers need it, and in a backup or a migration.
const secretPrefix = "s/"

// secretFiles returns the names of the secrets that travel with the metadata.
// It leaves out a master key that the operator keeps elsewhere.
func (s *server) secretFiles() []string {
	if s.settings.MasterKey != "" {
		return []string{identity.AuthorityFile}
	}
	return []string{identity.AuthorityFile, masterKeyFile}
}

// keepSecret writes a secret to the server's folder, and never over another. A
// master key that differs is from before or after a rotation, so the folder's
// key is kept under another name.
func (s *server) keepSecret(name string, content []byte) error {
	own, err := os.ReadFile(s.path(name))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return disk.WriteFile(s.path(name), content, 0o600)
	case err != nil || bytes.Equal(own, content):
		return err
	case name == masterKeyFile:
		return keyFile(s.path(name)).replace(content)
	}
	return fault.New(fault.Conflict, "%s is not that of the store whose metadata this is; check --etcd and --etcd-prefix, or choose a new folder with --dir", s.path(name))
}

// share puts a secret in a store unless one of that name is there, and returns
// the one that the store then holds.
func share(ctx context.Context, store kv.Store, name string, offered []byte) (held []byte, err error) {
	err = store.Update(ctx, func(t kv.Txn) error {
		value, err := t.Get([]byte(secretPrefix + name))
		if held = bytes.Clone(value); err != nil || held != nil || offered == nil {
			return err
		}
		held = offered
		return t.Put([]byte(secretPrefix+name), offered)
	})
	return held, err
}

// takeSecrets copies the store's secrets to the folder. A lone server keeps them only there.
func (s *lead) takeSecrets(ctx context.Context) error {
	for _, name := range s.secretFiles() {
		var offered []byte
		var err error
		if s.term != nil && name == identity.AuthorityFile {
			offered, err = identity.NewAuthority(s.registry.Cluster())
		}
		if err == nil {
			offered, err = share(ctx, s.store, name, offered)
		}
		if err == nil && offered != nil {
			err = s.keepSecret(name, offered)
		}
		if err == nil && offered != nil && s.term == nil {
			err = s.store.Update(ctx, func(t kv.Txn) error { return t.Delete([]byte(secretPrefix + name)) })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// awaitAuthority waits for the first leader to put the cluster's authority in
// etcd, and then loads it.
func (s *server) awaitAuthority(ctx context.Context) error {
	for began := time.Now(); pace.Sleep(ctx, campaignEvery/10); {
		content, err := s.others.cluster.Peek(ctx, secretPrefix+identity.AuthorityFile)
		if content == nil && time.Since(began) > attachWait {
			return fault.Wrap(fault.Unavailable, err, "no server has set the store up in etcd; see the log of the one that leads")
		} else if content == nil {
			continue
		}
		if err = s.keepSecret(identity.AuthorityFile, content); err == nil {
			s.authority, err = identity.ParseAuthority(content, "the authority in etcd")
		}
		if err == nil {
			s.authority.Life = s.settings.CertificateLife
		}
		return err
	}
	return context.Cause(ctx)
}

// withSecrets gives a store's records, and the secrets that only the folder
// has. The secrets come last.
func (s *server) withSecrets(ctx context.Context, store kv.Store) move.Source {
	return func(fn func(key, value []byte) error) error {
		inFolder, err := s.readSecrets()
		if err != nil {
			return err
		}
		secrets := maps.Clone(inFolder)
		err = move.All(ctx, store)(func(key, value []byte) error {
			if bytes.HasPrefix(key, []byte(secretPrefix)) {
				secrets[string(key)] = bytes.Clone(value)
				return nil
			}
			return fn(key, value)
		})
		if now, _ := s.readSecrets(); err == nil && !maps.EqualFunc(now, inFolder, bytes.Equal) {
			return fault.New(fault.Unavailable, "the master key changed meanwhile; try again")
		}
		for _, key := range slices.Sorted(maps.Keys(secrets)) {
			if err == nil {
				err = fn([]byte(key), secrets[key])
			}
		}
		return err
	}
}

// readSecrets returns the secrets in the folder, by their keys in a store.
func (s *server) readSecrets() (map[string][]byte, error) {
	secrets := map[string][]byte{}
	for _, name := range s.secretFiles() {
		if content, err := os.ReadFile(s.path(name)); err == nil {
			secrets[secretPrefix+name] = content
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return secrets, nil
}
