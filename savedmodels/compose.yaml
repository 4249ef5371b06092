# Serves every model exported to this folder: docker compose -f savedmodels/compose.yaml up
services:
  serving:
    image: tensorflow/serving:${TF_SERVING_VERSION:-2.20.0}
    command:
      - --model_config_file=/models/models.config
      - --model_config_file_poll_wait_seconds=5
      - --enable_batching=true
      - --batching_parameters_file=/models/batching.config
    volumes:
      - .:/models:ro
    # TF Serving checks no credentials, so only this machine may reach it.
    ports:
      - 127.0.0.1:8500:8500 # gRPC
      - 127.0.0.1:8501:8501 # REST
    restart: unless-stopped
