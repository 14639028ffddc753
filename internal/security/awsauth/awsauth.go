// Package awsauth finds the settings and credentials for S3 where AWS's own tools
// do, and makes clients from them. It knows no bucket.
package awsauth

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials/stscreds"
	"github.com/aws/smithy-go/logging"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// renewEarly is how long before their end temporary credentials are replaced.
const renewEarly = 5 * time.Minute

// Endpoint returns the one that the environment names, or else Amazon's.
func Endpoint() string {
	return cmp.Or(os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"), "https://s3.amazonaws.com")
}

// Settings are what the AWS variables and the profile say.
type Settings struct {
	// Roots is nil unless a CA bundle adds authorities to the system's.
	Roots  *x509.CertPool
	region string
	keys   *credentials.Credentials
}

// Load reads the variables and the shared files. It does not touch the network.
func Load() (Settings, error) {
	loaded, err := load()
	if err != nil {
		return Settings{}, err
	}
	s := Settings{region: loaded.Region, keys: credentials.New(&provider{source: loaded.Credentials})}
	bundle := os.Getenv("AWS_CA_BUNDLE")
	for _, source := range loaded.ConfigSources {
		if profile, ok := source.(config.SharedConfig); ok {
			bundle = cmp.Or(bundle, profile.CustomCABundle)
		}
	}
	if bundle != "" {
		s.Roots, err = rootsWith(bundle)
	}
	return s, err
}

func load() (aws.Config, error) {
	loaded, err := config.LoadDefaultConfig(context.Background(),
		config.WithLogger(logging.Nop{}),
		config.WithDefaultRegion("us-east-1"), // a role cannot be assumed without one
		config.WithAssumeRoleCredentialOptions(func(o *stscreds.AssumeRoleOptions) { o.Client = atEndpoint(o.Client) }),
		config.WithWebIdentityRoleCredentialOptions(func(o *stscreds.WebIdentityRoleOptions) { o.Client = atEndpoint(o.Client) }),
		config.WithCredentialsCacheOptions(func(o *aws.CredentialsCacheOptions) { o.ExpiryWindow = renewEarly }))
	_, noProfile := errors.AsType[config.SharedConfigProfileNotExistError](err)
	if noProfile || err == nil && isLastResort(loaded.Credentials) {
		if key, found := plainKey(); found {
			return aws.Config{
				Region: cmp.Or(loaded.Region, os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION")), Credentials: key, ConfigSources: loaded.ConfigSources,
			}, nil
		}
	}
	if err != nil {
		return loaded, fault.New(fault.Invalid, "the AWS settings cannot be used; check AWS_PROFILE, AWS_CA_BUNDLE and ~/.aws/config: %v", err)
	}
	return loaded, nil
}

func rootsWith(bundle string) (*x509.CertPool, error) {
	text, err := os.ReadFile(bundle)
	if err != nil {
		return nil, fault.Wrap(fault.Invalid, err, "the CA bundle %s cannot be read; check AWS_CA_BUNDLE", bundle)
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if !roots.AppendCertsFromPEM(text) {
		return nil, fault.New(fault.Invalid, "the CA bundle %s holds no PEM certificate; check AWS_CA_BUNDLE", bundle)
	}
	return roots, nil
}

// Trust makes a transport accept the CA bundle, if there is one.
func (s Settings) Trust(transport *http.Transport) {
	if s.Roots != nil {
		transport.TLSClientConfig = &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: s.Roots}
	}
}

// Client returns a client that tries each request so many times. With no region
// it asks the store for the bucket's, and takes the settings' if it is not told.
func (s Settings) Client(endpoint *url.URL, region string, transport http.RoundTripper, attempts int) (*minio.Core, error) {
	return minio.NewCore(endpoint.Host, &minio.Options{
		Creds: s.keys, Secure: endpoint.Scheme != "http", Region: region, MaxRetries: attempts,
		Transport: regionFallback{next: transport, region: s.region},
	})
}
