package awsauth

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awskeys "github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/credentials/ec2rolecreds"
	"github.com/aws/aws-sdk-go-v2/credentials/processcreds"
	"github.com/aws/aws-sdk-go-v2/service/sts"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

// retrieveLimit bounds the wait for a role or a credential_process.
const retrieveLimit = 15 * time.Second

var (
	// ErrNone says that no source has any.
	ErrNone = errors.New("no AWS credentials were found")
	// ErrRefused says that the configured source, such as a role, gave none.
	ErrRefused = errors.New("the AWS profile or role gave no credentials")
)

// provider hands the SDK's credentials to minio-go, which calls it under a lock.
type provider struct {
	source aws.CredentialsProvider // nil after a failure
	held   aws.Credentials
}

func (p *provider) IsExpired() bool { return !p.held.HasKeys() || p.held.Expired() }

func (p *provider) Retrieve() (credentials.Value, error) { return p.RetrieveWithCredContext(nil) }

func (p *provider) RetrieveWithCredContext(cc *credentials.CredContext) (credentials.Value, error) {
	ctx := context.Background()
	if cc != nil && cc.Context != nil {
		ctx = cc.Context
	}
	ctx, cancel := context.WithTimeout(ctx, retrieveLimit)
	defer cancel()
	if p.source == nil { // the operator may have mended the files since
		loaded, err := load()
		if err != nil {
			return credentials.Value{}, fmt.Errorf("%w: %s", ErrRefused, err.Error())
		}
		p.source = loaded.Credentials
	}
	held, err := p.source.Retrieve(ctx)
	if err != nil {
		err = explain(p.source, err)
		p.source = nil
		return credentials.Value{}, err
	}
	p.held = held
	return credentials.Value{
		AccessKeyID: held.AccessKeyID, SecretAccessKey: held.SecretAccessKey, SessionToken: held.SessionToken, SignerType: credentials.SignatureV4,
	}, nil
}

// explain keeps only the cause's text, so that its network errors are not taken for the store's.
func explain(source aws.CredentialsProvider, err error) error {
	if isLastResort(source) {
		return ErrNone
	}
	if _, ok := errors.AsType[*processcreds.ProviderError](err); ok {
		// The SDK's error quotes the program's output, which may hold a secret.
		return fmt.Errorf("%w: its credential_process failed; run it by hand", ErrRefused)
	}
	return fmt.Errorf("%w: %s", ErrRefused, err.Error())
}

// atEndpoint points an STS client at AWS_ENDPOINT_URL, unless it has an endpoint of
// its own. The SDK makes the clients for roles before it reads that variable.
func atEndpoint[Client any](client Client) Client {
	made, isSTS := any(client).(*sts.Client)
	endpoint := os.Getenv("AWS_ENDPOINT_URL")
	if !isSTS || endpoint == "" || made.Options().BaseEndpoint != nil {
		return client
	}
	pointed, _ := any(sts.New(made.Options(), func(o *sts.Options) { o.BaseEndpoint = &endpoint })).(Client)
	return pointed
}

// isLastResort reports whether nothing is configured, so that the SDK would ask for the machine's role.
func isLastResort(source aws.CredentialsProvider) bool {
	return aws.IsCredentialsProvider(source, (*ec2rolecreds.Provider)(nil))
}

// plainKey finds the keys that the SDK misses: one in a file that begins with a
// byte order mark, and one in the variables while AWS_PROFILE names no profile.
func plainKey() (aws.CredentialsProvider, bool) {
	key, err := credentials.NewChainCredentials([]credentials.Provider{&credentials.EnvAWS{}, &credentials.FileAWSCredentials{}}).GetWithContext(nil)
	found := err == nil && key.AccessKeyID != "" && key.SecretAccessKey != ""
	return awskeys.NewStaticCredentialsProvider(key.AccessKeyID, key.SecretAccessKey, key.SessionToken), found
}
