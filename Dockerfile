FROM python:3.12-slim

COPY . /src
RUN pip install --no-cache-dir '/src[postgres]' \
    && useradd --uid 10001 --create-home kbd \
    && install -d -o kbd -g kbd -m 700 /data /keys

USER kbd
WORKDIR /data
ENV KBD_DB=/data/kbd.db KBD_KEYS=/keys KBD_BIND=tcp://0.0.0.0:5577 KBD_CONNECT=tcp://127.0.0.1:5577
EXPOSE 5577 8080
CMD ["kbd", "serve"]
